using MallocShim.Core.Base.Os;
using MallocShim.Core.Base.Support;

namespace MallocShim.Core.Tools.Profiling;

/// <summary>
/// Bounds the records of a program that keeps reaching <c>malloc</c> by new paths. A call stack is <i>idle</i> if it
/// has nothing live, had nothing live at the peak, and has allocated little. Idle stacks are folded: those with the
/// same innermost frames are summed in one record. The caller holds the profiler's lock.
/// </summary>
/// <remarks>
/// A fold copies the other records to a new list, and so waits until the idle ones outweigh them. Its cost is then in
/// step with that of adding what it removes.
/// </remarks>
internal unsafe struct Folding
{
    // This holds over 3,000 of the deepest stacks, so most programs never have one folded.
    private const nuint IdleAllowance = 4 * Bytes.MiB;

    // A stack that has allocated one part in this many is wider than a pixel in a flame graph, and so stays whole.
    private const long NotableParts = 1024;

    // A folded record keeps 8 frames, which hold a call site even behind wrappers. When that depth has its fill of
    // records, new ones keep 4, then 2, 1 and none. All of them together take about 1 MiB.
    private const int Depths = 5, MostFrames = 1 << (Depths - 2), RecordsPerDepth = 1024;

    private nuint _nextLookAt;
    private Counts _recordsOfDepth;

    // Valid during a run.
    private RecordList _kept;
    private Summary* _summary;
    private long _notableBytes;

    [MethodImpl(AggressiveInlining)]
    public readonly bool IsDue(nuint recordBytes) => recordBytes > _nextLookAt;

    /// <summary>A look visits every record, so the next waits until they have grown by a quarter.</summary>
    public void Postpone(nuint recordBytes) => _nextLookAt = Math.Max(IdleAllowance, recordBytes + (recordBytes / 4));

    /// <summary>Folds the idle stacks, if there are enough of them and memory allows.</summary>
    [MethodImpl(NoInlining)]
    public void Run(ref ProfileFile file, ref LiveSamples samples)
    {
        ref RecordList records = ref file.Records;
        _summary = file.Summary;
        _notableBytes = AllocatedBytesIn(records) / NotableParts;
        nuint idle = IdleSizeIn(records);
        if (file.MayReplace && idle >= Math.Max(IdleAllowance, records.Size - idle))
        {
            var kept = (RecordList*)Unsafe.AsPointer(ref _kept);
            Bytes.Clear(kept, (nuint)sizeof(RecordList));
            if (TryCopyOthers(records) && TryFoldIdle(records))
            {
                samples.FindSitesIn(_kept);
                file.Replace(kept);
            }
            else
            {
                _kept.Dispose();
            }
        }
        Postpone(records.Size);
    }

    private static long AllocatedBytesIn(in RecordList records)
    {
        long bytes = 0;
        for (RecordList.Entry* entry = records.First; entry != null; entry = entry->Next)
        {
            var site = (SiteRecord*)RecordList.RecordOf(entry);
            bytes += site->Header.Kind == RecordKind.Site ? site->Allocated.Bytes : 0;
        }
        return bytes;
    }

    /// <summary>It is even, and so differs from the key of every whole stack.</summary>
    private static ulong KeyOf(ulong* frames, int count)
    {
        ulong key = Hash.Mix(0, (ulong)count + 1);
        for (int index = 0; index < count; index++)
            key = Hash.Mix(key, frames[index]);
        return (key | 3) - 1;
    }

    private readonly bool IsIdle(RecordList.Entry* entry)
    {
        var site = (SiteRecord*)RecordList.RecordOf(entry);
        return site->Header.Kind == RecordKind.Site && site->IsFolded == 0 && site->Live.Samples == 0
            && (site->PeakNumber != _summary->PeakNumber || site->AtPeak.Samples == 0)
            && site->Allocated.Bytes <= _notableBytes;
    }

    private readonly nuint IdleSizeIn(in RecordList records)
    {
        nuint size = 0;
        for (RecordList.Entry* entry = records.First; entry != null; entry = entry->Next)
            size += IsIdle(entry) ? RecordList.RecordOf(entry)->Size : 0;
        return size;
    }

    /// <summary>They keep their order, and so the objects keep their numbers.</summary>
    private bool TryCopyOthers(in RecordList records)
    {
        for (RecordList.Entry* entry = records.First; entry != null; entry = entry->Next)
        {
            if (IsIdle(entry))
                continue;
            RecordHeader* record = RecordList.RecordOf(entry), copy = _kept.Add(record->Kind, record->Size, entry->Key);
            if (copy == null)
                return false;
            Bytes.Copy(record, copy, record->Size);
        }
        return true;
    }

    private bool TryFoldIdle(in RecordList records)
    {
        for (RecordList.Entry* entry = records.First; entry != null; entry = entry->Next)
        {
            if (!IsIdle(entry))
                continue;
            SiteRecord* site = (SiteRecord*)RecordList.RecordOf(entry), sum = FoldedRecordFor(site);
            if (sum == null)
                return false;
            sum->Allocated.Add(site->Allocated, 1);
            sum->Pinned.Add(site->Pinned);

            // Without its past, the call site's other stacks would look like growth.
            sum->Trend.Add(ref site->Trend, _summary->Milliseconds);
        }
        return true;
    }

    /// <summary>The deepest that exists or has room. The last depth has one record, so it always has.</summary>
    private SiteRecord* FoldedRecordFor(SiteRecord* site)
    {
        var frames = (ulong*)(site + 1);
        int frameCount = (int)((site->Header.Size - (nuint)sizeof(SiteRecord)) / sizeof(ulong));
        for (int depth = 0; ; depth++)
        {
            int count = Math.Min(frameCount, MostFrames >> depth);
            ulong key = KeyOf(frames, count);
            var sum = (SiteRecord*)_kept.Find(key);
            if (sum != null)
                return sum;

            ref int records = ref Unsafe.Add(ref _recordsOfDepth[0], depth);
            if (records == RecordsPerDepth && count != 0)
                continue;
            nuint framesSize = (nuint)count * sizeof(ulong);
            if ((sum = (SiteRecord*)_kept.Add(RecordKind.Site, (nuint)sizeof(SiteRecord) + framesSize, key)) != null)
            {
                records = Math.Min(records + 1, RecordsPerDepth);
                sum->IsFolded = 1;
                Bytes.Copy(frames, sum + 1, framesSize);
            }
            return sum;
        }
    }

    [InlineArray(Depths)]
    private struct Counts
    {
        private int _first;
    }
}
