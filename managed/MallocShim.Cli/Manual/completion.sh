# Completion for mallocshim.
# shellcheck shell=bash

# The build adds this table's rows at the end of the file. The row "VERB OPTION" is there if the option takes a value,
# and has that value's kind, and then its choices.
declare -gA _mallocshim_table

# Offers what compgen finds with the given arguments, for the caller's current word.
_mallocshim_offer() {
    mapfile -t COMPREPLY < <(compgen "$@" -- "$current")
}

_mallocshim_offer_paths() {
    compopt -o filenames 2>/dev/null
    _mallocshim_offer "$1"
}

_mallocshim_offer_value() {
    local kind choices head=${current%"${current##*,}"}
    read -r kind choices <<<"$1"
    case $kind in
        files) _mallocshim_offer_paths -f ;;
        folders) _mallocshim_offer_paths -d ;;
        word) _mallocshim_offer -W "$choices" ;;
        list) current=${current##*,} _mallocshim_offer -P "$head" -W "$choices" ;;
    esac
}

# The user's command starts at word number $1. The bash-completion package, if it is loaded, knows its arguments.
_mallocshim_offer_command() {
    if declare -F _comp_command_offset >/dev/null; then
        _comp_command_offset "$1"
    elif declare -F _command_offset >/dev/null; then
        _command_offset "$1"
    elif ((COMP_CWORD == $1)); then
        _mallocshim_offer_paths -c
    else
        _mallocshim_offer_paths -f
    fi
}

_mallocshim() {
    local current=${COMP_WORDS[COMP_CWORD]} previous=${COMP_WORDS[COMP_CWORD - 1]} verb=${COMP_WORDS[1]} index
    local operands=${_mallocshim_table["$verb operands"]-}
    COMPREPLY=()
    if ((COMP_CWORD == 1)); then
        _mallocshim_offer -W "${_mallocshim_table[verbs]} ${_mallocshim_table[options]}"
        return 0
    fi

    for ((index = 2; index < COMP_CWORD; index++)); do
        [[ ${COMP_WORDS[index]} == -- ]] || continue
        case $operands in
            command) _mallocshim_offer_command $((index + 1)); return ;;
            *) _mallocshim_offer_paths -f; return ;;
        esac
    done

    # Bash splits --policy=fast into three words.
    if [[ $current == = ]]; then
        current=
    elif [[ $previous == = ]]; then
        previous=${COMP_WORDS[COMP_CWORD - 2]}
    fi

    local options=${_mallocshim_table["$verb options"]-} value=${_mallocshim_table["$verb $previous"]-}
    if [[ $previous == -* && $value ]]; then
        _mallocshim_offer_value "$value"
    elif [[ $operands == command ]]; then
        _mallocshim_offer -W "$options --"
    elif [[ $current == -* ]]; then
        _mallocshim_offer -W "$options"
    elif [[ $operands == files ]]; then
        _mallocshim_offer_paths -f
    fi
}

complete -F _mallocshim mallocshim
