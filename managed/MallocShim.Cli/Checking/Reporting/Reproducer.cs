using System.Text;
using MallocShim.Cli.Checking.Building;
using MallocShim.Cli.Checking.Judges;

namespace MallocShim.Cli.Checking.Reporting;

/// <summary>Writes a fault as a C program, which fails for as long as the fault is there.</summary>
internal sealed class Reproducer(Fault fault, Family family, int bits)
{
    private readonly StringBuilder _text = new();
    private readonly Call[] _calls = fault.Run.Script.Calls[..(fault.Index + 1)];
    private readonly Threading _threading = fault.Run.Script.Threading;

    private bool IsLab => family.Course == Course.MallocLab;

    /// <returns>The program's path.</returns>
    public string SaveIn(string folder)
    {
        string name = $"{family.Malloc}-{FaultResult.NameOf(fault.Kind).Replace('_', '-')}.c";
        Directory.CreateDirectory(folder);
        if (IsLab)
            Workspace.UnpackKit(folder);

        string flags = (bits == 32 ? " -m32" : "") + (IsLab ? " -DDRIVER -I. memlib.c" : "")
            + (_threading != Threading.OneThread ? " -pthread" : "")
            + (family.Course == Course.Libc ? " -fno-builtin" : "");
        Add($"/* {fault.Message}", " *", $" * Build with: cc -g{flags} {name} YOUR_SOURCES -lm", " */");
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
        string caller = family.Course == Course.Array ? ", const char *file, int line" : "";
        Add("#include <stdint.h>", "#include <stdio.h>", "#include <unistd.h>", "");
        Add($"void *{family.Malloc}(size_t size{caller});", $"void {family.Free}(void *block{caller});");
        foreach (Call call in _calls.Where(call => call.Kind is not (CallKind.Malloc or CallKind.Free))
            .DistinctBy(family.FunctionOf))
        {
            Add(call.Kind switch
            {
                CallKind.Calloc => $"void *{family.Calloc}(size_t count, size_t size);",
                CallKind.Realloc => $"void *{family.Realloc}(void *block, size_t size);",
                _ => $"unsigned long {family.FunctionOf(call)}(void);",
            });
        }

        if (family.Init != null)
            Add($"int {family.Init}(void *unused);");
        if (IsLab)
            Add("void mem_init(void *unused);", "void *mem_heap_hi(void);");
        Add("", $"#define heap_end() ((char *){(IsLab ? "mem_heap_hi() + 1" : "sbrk(0)")})", "");
        foreach (int[] blocks in _calls.Where(call => call.GivesBlock).Select(call => call.Block).Distinct().Chunk(12))
            Add($"char {string.Join(", ", blocks.Select(block => $"*{Script.NameOf(block)}"))};");
        Add("");
    }

    private void AddMain()
    {
        Add("int main(void)", "{", "    alarm(10); /* Ends a hang. */");
        if (IsLab)
            Add("    mem_init(NULL);");
        Add("    heap_start = heap_end();");
        if (family.Init != null)
            Add($"    {family.Init}(NULL);");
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
            if (call.Kind != CallKind.Getter && !live.Remove(call.Block, out old))
                old = (-1, 0);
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
        if (family.Course == Course.Array)
            spelled = $"{spelled[..^1]}, __FILE__, __LINE__)";

        if (oldSize > 0)
            yield return Verify(call.Block, oldSize);
        if (test?.Contains("old_break") == true)
            yield return "old_break = heap_end();";
        yield return call.GivesBlock ? $"{name} = {spelled};"
            : call.Kind == CallKind.Getter ? $"value = {spelled};"
            : $"if ({name}) {spelled};";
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
