namespace MallocShim.Library.Tests;

/// <summary>
/// A runtime reports its own crash alike with the guard on and off, and the guard still reports a use after free.
/// </summary>
[Slow]
internal sealed class RuntimeCrashTests
{
    private const string InJava = """
        public class Crash {
            public static void main(String[] words) throws Exception {
                var field = sun.misc.Unsafe.class.getDeclaredField("theUnsafe");
                field.setAccessible(true);
                var unsafe = (sun.misc.Unsafe) field.get(null);
                long block = unsafe.allocateMemory(40);
                unsafe.freeMemory(block);
                unsafe.putLong(words[0].equals("crash") ? 8 : block + 8, 1);
            }
        }
        """;

    private const string InGo = """
        package main

        // #include <stdlib.h>
        // static void misuse(int crash) {
        //     volatile char *block = malloc(40);
        //     free((void *)block);
        //     *(crash ? (volatile char *)8 : block + 8) = 1;
        // }
        import "C"
        import "os"

        func main() {
            if os.Args[1] == "crash" {
                C.misuse(1)
            }
            C.misuse(0)
        }
        """;

    private const string InRust = """
        #[allow(unconditional_recursion)]
        fn descend(depth: usize) -> usize { descend(depth + 1) + 1 }

        fn main() {
            if std::env::args().any(|word| word == "crash") {
                descend(0);
            }
            let block = Box::into_raw(Box::new([0u8; 40]));
            unsafe {
                drop(Box::from_raw(block));
                (block as *mut u8).add(8).write_volatile(1);
            }
        }
        """;

    // A module that Redis loads at start-up, after it has set its own handlers.
    private const string InRedisModule = """
        #include <stdlib.h>
        int RedisModule_OnLoad(void) { volatile char *block = malloc(40); free((void *)block); return block[8] = 0; }
        """;

    [Test]
    public void Java()
    {
        Prerequisite.Require("java", "javac");
        string folder = Scratch.NewFolder();
        new Command("javac", "-d", folder, Scratch.NewFile("Crash.java", InJava)).Succeed();
        var program = new Command("java", "-XX:-CreateCoredumpOnCrash", "-cp", folder, "Crash");
        AssertAlike(program.Append("crash"), "An error report file with more information is saved as");
        AssertReported(program.Append("misuse"));
    }

    [Test]
    public void Go()
    {
        Prerequisite.Require("go");
        string program = Scratch.NewPath("app");
        new Command("go", "build", "-o", program, Scratch.NewFile("app.go", InGo)).Succeed();
        AssertAlike(new Command(program, "crash"), "goroutine 1 ");
        AssertReported(new Command(program, "misuse"));
    }

    [Test]
    public void Rust()
    {
        Prerequisite.Require("rustc");
        string program = Scratch.NewPath("app");
        new Command("rustc", "-o", program, Scratch.NewFile("app.rs", InRust)).Succeed();
        AssertAlike(new Command(program, "crash"), "has overflowed its stack");
        AssertReported(new Command(program, "misuse"));
    }

    /// <summary>
    /// Its crash report ends with a test of all the memory that it has mapped. That has room for too few mappings for
    /// <c>debug</c>. It also overwrites the thread's <c>rseq</c> area, which is fatal if the thread is preempted.
    /// </summary>
    [Test]
    public void Redis([Values("ASSERT", "SEGFAULT")] string crash)
    {
        Prerequisite.Require("redis-server", "redis-cli");
        const string Script = """
            redis-server --port 0 --unixsocket socket --save '' --enable-debug-command yes &
            for try in $(seq 600); do [ -S socket ] || sleep 0.1; done
            LD_PRELOAD= redis-cli -s socket DEBUG POPULATE 100000
            LD_PRELOAD= redis-cli -s socket DEBUG "$0"
            wait $!
            """;
        Command server = new Command("sh", "-c", Script, crash).With("GLIBC_TUNABLES", "glibc.pthread.rseq=0");
        AssertAlike(server, "Fast memory test PASSED", "off", "10000");
    }

    [Test]
    public void AUseAfterFreeInRedis()
    {
        Prerequisite.Require("redis-server");
        string module = Scratch.NewPath("module.so");
        new Command("gcc", "-shared", "-fPIC", "-o", module, Scratch.NewFile("module.c", InRedisModule)).Succeed();
        AssertReported(new Command("redis-server", "--port", "0", "--unixsocket", "socket", "--loadmodule", module));
    }

    private static Outcome Run(Command program, string guard) =>
        (program with { Folder = Scratch.NewFolder() }).Preloaded().With("MALLOCSHIM_GUARD", guard).Run();

    private static void AssertAlike(Command program, string phrase) =>
        AssertAlike(program, phrase, "off", "10000", "debug");

    private static void AssertAlike(Command program, string phrase, params string[] guards)
    {
        Outcome[] outcomes = [.. guards.Select(guard => Run(program, guard))];
        Assert.That(outcomes.Select(outcome => outcome.Status), Has.All.EqualTo(outcomes[0].Status).And.All.Not.Zero);
        foreach (Outcome outcome in outcomes)
            Assert.That(outcome.Output + outcome.Errors, Does.Contain(phrase).And.Not.Contain("report on process"));
    }

    private static void AssertReported(Command program)
    {
        Outcome outcome = Run(program, "all");
        Assert.That(outcome.Errors, Does.Match("use after free: .* 8 bytes into a freed block of 40 bytes"));
        Assert.That(outcome.Status, Is.EqualTo(128 + 11));
    }
}
