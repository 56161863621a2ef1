using System.Text;
using System.Text.Json;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking.Reporting;

/// <summary>Writes a fault as a C program, which fails for as long as the fault is there.</summary>
internal sealed class Reproducer(Fault fault, Family family, int bits)
{
    private readonly StringBuilder _text = new();
    private readonly Call[] _calls = fault.Run.Script.Calls[..(fault.Index + 1)];
    private readonly Threading _threading = fault.Run.Script.Threading;

    private bool UsesMemlib => family.Course.Heap != HeapSource.Own;

    private string Start => family.Course.Heap == HeapSource.Given
        ? $"{family.Init}((uintptr_t)mem_sbrk({Limits.HeapBytes}), {Limits.HeapBytes});"
        : $"{family.Init}({family.InitArgument}, 0);";

    private string Reset => family.Course.Heap == HeapSource.Given ? "mem_init" : family.Reset ?? "mem_reset_brk";

    /// <returns>The program's path.</returns>
    public string SaveIn(string folder)
    {
        // One allocator may have several faults of a kind, each with another special call.
        CallKind special = _calls.Select(call => call.Kind).FirstOrDefault(kind => kind > CallKind.Getter);
        string cause = special > CallKind.Getter ? $"-{JsonNamingPolicy.KebabCaseLower.ConvertName($"{special}")}" : "";
        string name = $"{family.Malloc}-{FaultResult.NameOf(fault.Kind).Replace('_', '-')}{cause}.c";
        Directory.CreateDirectory(folder);
        bool needsKit = UsesMemlib || family.Course.Adapter != null;
        if (needsKit)
            Workspace.UnpackKit(folder);

        string?[] flags =
        [
            bits == 32 ? "-m32" : null, needsKit ? "-DDRIVER -I." : null, UsesMemlib ? "memlib.c" : null,
            family.Course.Adapter, .. family.Course.Flags, _threading != Threading.OneThread ? "-pthread" : null,
            family.Course == Course.Libc ? "-fno-builtin" : null,
            family.Course.Adapter != null ? "-fcommon" : null,
            family.Course == Course.Mit ? "-fdata-sections -Wl,--gc-sections" : null, name,
        ];
        string words = string.Join(' ', flags.OfType<string>());
        Add($"/* {fault.Message}", " *", $" * Build with: cc -g {words} YOUR_SOURCES -lm", " */");
        AddDeclarations();
        Add(Resources.Read("reproducer/blocks.h"));
        if (_threading == Threading.OneThread)
            AddMain();
        else
            AddThreads();

        string path = Path.Combine(folder, name);
        File.WriteAllText(path, _text.ToString());
        return path;
    }

    private void AddDeclarations()
    {
        string caller = family.Course == Course.Rutgers ? ", const char *file, int line" : "";
        Add("#include <stdint.h>", "#include <stdio.h>", "#include <unistd.h>", "");
        Add($"void *{family.Malloc}(size_t size{caller});", $"void {family.Free}(void *block{caller});");
        foreach (string declaration in _calls.Select(call => DeclarationFor(call, caller)).OfType<string>().Distinct())
            Add(declaration);
        if (family.Init != null)
            Add($"int {family.Init}(uintptr_t first, size_t size);");
        if (UsesMemlib)
            Add("extern uintptr_t mem_heap_address;", "void mem_init(void);", "void *mem_sbrk(intptr_t increment);");
        Add("", $"#define heap_end() ((char *){(UsesMemlib ? "mem_sbrk(0)" : "sbrk(0)")})", "");
        foreach (int[] blocks in _calls.Where(call => call.GivesBlock).Select(call => call.Block).Distinct().Chunk(12))
            Add($"char {string.Join(", ", blocks.Select(block => $"*{Script.NameOf(block)}"))};");
        Add("");
    }

    private string? DeclarationFor(Call call, string caller) => call.Kind switch
    {
        CallKind.Calloc => $"void *{family.Calloc}(size_t count, size_t size);",
        CallKind.Realloc or CallKind.ReallocOfNull => $"void *{family.Realloc}(void *block, size_t size{caller});",
        CallKind.Getter => $"unsigned long {family.FunctionOf(call)}(void);",
        CallKind.Restart => $"void {Reset}(void);",
        CallKind.Exhaust => "void mem_refuse(void);",
        CallKind.FreeForeign => "_Alignas(64) char elsewhere[256], *foreign = elsewhere + 128;",
        _ => null,
    };

    private void AddMain()
    {
        Add("int main(void)", "{", "    alarm(10); /* Ends a hang. */");
        if (UsesMemlib)
            Add($"    mem_heap_address = 0x{family.Course.HeapAddress:x};", "    mem_init();");
        Add("    heap_start = heap_end();");
        if (family.Init != null)
            Add($"    {Start}");
        Add("");
        foreach ((_, string line) in Statements())
            Add($"    {line}");
        Add("    return 0;", "}");
    }

    private void AddThreads()
    {
        int threads = fault.Run.Script.Threads, rounds = fault.Kind == FaultKind.Race ? 1000 : 1;
        Add($"enum {{ CALLS = {_calls.Length}, THREADS = {threads}, ROUNDS = {rounds} }};");
        Add("", Resources.Read("reproducer/threads.h"), "static void make_calls(int thread)", "{");
        foreach (IGrouping<int, (int Thread, string Line)> lines in Statements().GroupBy(each => each.Thread))
            Add([$"    if (thread == {lines.Key}) {{", .. lines.Select(each => $"        {each.Line}"), "    }"]);
        Add("}");
    }

    /// <summary>Each call, what fills and checks its block, and at the end the fault's own test.</summary>
    private IEnumerable<(int Thread, string Line)> Statements()
    {
        Dictionary<int, (int Index, long Size)> live = [];
        foreach ((int index, Call call) in _calls.Index())
        {
            (int Index, long Size) old = (-1, 0);
            if (call.ChangesBlock && !live.Remove(call.Block, out old))
                old = (-1, 0);
            if (call.Kind == CallKind.Restart)
                live.Clear();
            if (call.GivesBlock)
                live[call.Block] = (index, call.Size);

            List<string> lines = [.. Statements(call, old.Size, index == fault.Index ? fault.Test : null)];
            if (index == fault.Index && _threading != Threading.AtOnce)
                lines.AddRange(live.Select(each => Verify(each.Key, each.Value.Size)));
            int awaited = _threading switch { Threading.InTurn => index - 1, Threading.AtOnce => old.Index, _ => -1 };
            if (awaited >= 0)
                lines.Insert(0, $"await_call({awaited});");
            if (_threading != Threading.OneThread)
                lines.Add($"finish_call({index});");
            foreach (string line in lines)
                yield return (call.Thread, line);
        }
    }

    private IEnumerable<string> Statements(Call call, long oldSize, string? test)
    {
        string name = Script.NameOf(call.Block), spelled = family.Spell(call);
        if (family.Course == Course.Rutgers)
            spelled = $"{spelled[..^1]}, __FILE__, __LINE__)";

        if (oldSize > 0)
            yield return Verify(call.Block, oldSize);
        if (test?.Contains("old_break") == true)
            yield return "old_break = heap_end();";
        yield return call.GivesBlock ? $"{name} = {spelled};"
            : call.Kind == CallKind.Getter ? $"value = {spelled};"
            : call.Kind == CallKind.Restart ? $"{Reset}(), {Start}"
            : call.Kind == CallKind.Free ? $"if ({name}) {spelled};"
            : $"{spelled};";
        if (test != null)
            yield return $"fail_if({test});";
        if (call.Kind == CallKind.Realloc)
            yield return Verify(call.Block, Math.Min(oldSize, call.Size));
        if (call.Kind == CallKind.Calloc)
            yield return $"fail_if(!is_zero({name}, {call.Size}));";
        if (call.GivesBlock)
            yield return $"fill({name}, {call.Size}, {call.Block});";
    }

    private static string Verify(int block, long size) =>
        $"fail_if(!is_intact({Script.NameOf(block)}, {size}, {block}));";

    private void Add(params string[] lines) => _text.AppendJoin('\n', lines).Append('\n');
}
