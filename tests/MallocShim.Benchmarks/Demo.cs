namespace MallocShim.Benchmarks;

/// <summary>A first look at the project, in a few seconds.</summary>
internal static class Demo
{
    public static void Run(Session session) => CourseSuite.Run(session with { Runs = 1 });
}
