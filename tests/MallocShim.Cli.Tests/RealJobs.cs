namespace MallocShim.Cli.Tests;

/// <summary>Short jobs for real programs.</summary>
internal static class RealJobs
{
    public static string[] For(string program)
    {
        Prerequisite.Require(program);
        return program switch
        {
            "sqlite3" =>
            [
                program, ":memory:",
                "create table t as with recursive n(i) as (select 1 union all select i + 1 from n where i < 20000) "
                    + "select i, hex(zeroblob(i % 50)) from n",
            ],
            "python3" =>
                [program, "-c", "import json; json.loads(json.dumps([{str(i): [i] * 9} for i in range(9000)]))"],
            _ =>
                [
                    program,
                    "-O1",
                    "-S",
                    $"-I{Repository.Dist()}",
                    Repository.PathTo("tests", "programs", "recorded.c"),
                    "-o",
                    "/dev/null",
                ],
        };
    }
}
