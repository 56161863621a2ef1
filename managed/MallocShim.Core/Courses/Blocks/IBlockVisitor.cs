namespace MallocShim.Core.Courses.Blocks;

/// <summary>A callback over blocks. It is a struct, because delegates need the runtime.</summary>
internal interface IBlockVisitor
{
    /// <returns>False to stop.</returns>
    bool Visit(Block block);
}
