using System.Runtime.Intrinsics.X86;

namespace MallocShim.Core.Base.Os;

/// <summary>
/// Every system call that the core makes for itself, with its number on x86-64 and on arm64. All are in systemd's
/// <c>@system-service</c> set, and docs/preload.md lists them. They go straight to the kernel, so no wrapper runs, no
/// thread is cancelled, and <c>errno</c> stays as it is.
/// </summary>
internal readonly struct SystemCall(int onX64, int onArm64)
{
    private readonly nint _number = X86Base.IsSupported ? onX64 : onArm64;

    public static SystemCall ClockGetTime => new(228, 113);

    public static SystemCall Close => new(3, 57);

    public static SystemCall Connect => new(42, 203);

    public static SystemCall Fcntl => new(72, 25);

    public static SystemCall Fstat => new(5, 80);

    public static SystemCall NewFstatAt => new(262, 79);

    public static SystemCall Ftruncate => new(77, 46);

    public static SystemCall Futex => new(202, 98);

    public static SystemCall GetCwd => new(79, 17);

    public static SystemCall GetPid => new(39, 172);

    public static SystemCall GetRlimit => new(97, 163);

    public static SystemCall GetTid => new(186, 178);

    public static SystemCall Madvise => new(28, 233);

    public static SystemCall Membarrier => new(324, 283);

    public static SystemCall Mmap => new(9, 222);

    public static SystemCall Mprotect => new(10, 226);

    public static SystemCall Mremap => new(25, 216);

    public static SystemCall Munmap => new(11, 215);

    public static SystemCall Nanosleep => new(35, 101);

    public static SystemCall OpenAt => new(257, 56);

    public static SystemCall Prctl => new(157, 167);

    public static SystemCall Pread => new(17, 67);

    public static SystemCall ProcessVmReadv => new(310, 270);

    public static SystemCall Pwrite => new(18, 68);

    public static SystemCall SchedGetAffinity => new(204, 123);

    public static SystemCall RtSigaction => new(13, 134);

    public static SystemCall RecvFrom => new(45, 207);

    public static SystemCall SendTo => new(44, 206);

    public static SystemCall Socket => new(41, 198);

    public static SystemCall Tgkill => new(234, 131);

    public static SystemCall Write => new(1, 64);

    /// <returns>The result, or the error negated.</returns>
    [MethodImpl(AggressiveInlining)]
    public nint Make(
        nint first = 0, nint second = 0, nint third = 0, nint fourth = 0, nint fifth = 0, nint sixth = 0) =>
        Glue.SystemCall(_number, first, second, third, fourth, fifth, sixth);
}
