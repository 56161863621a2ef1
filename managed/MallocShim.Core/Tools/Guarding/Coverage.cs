namespace MallocShim.Core.Tools.Guarding;

/// <summary>How many blocks and call stacks were guarded. A stack counts only if all of its blocks were.</summary>
internal unsafe struct Coverage
{
    public nuint Blocks;
    public nuint GuardedBlocks;
    public nuint Stacks;
    public nuint GuardedStacks;

    public void Count(StackUse* stack, bool isGuarded)
    {
        Blocks++;
        if (!stack->HasAllocated)
            (stack->HasAllocated, Stacks, GuardedStacks) = (true, Stacks + 1, GuardedStacks + 1);
        if (isGuarded)
            GuardedBlocks++;
        else if (!stack->HasUnguarded)
            (stack->HasUnguarded, GuardedStacks) = (true, GuardedStacks - 1);
    }
}
