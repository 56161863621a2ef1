namespace MallocShim.Testing;

/// <summary>
/// Marks a test that builds a project or runs large programs. It is left to <c>./build.sh test-slow</c>, so that
/// <c>./build.sh test</c> stays short.
/// </summary>
[AttributeUsage(AttributeTargets.Class | AttributeTargets.Method)]
internal sealed class SlowAttribute : CategoryAttribute;
