"""Builds, serialises, regroups and sorts records. With --pool, in several processes."""
import json
import multiprocessing
import random
import sys
import zlib


def digest(seed):
    chance = random.Random(seed)
    records = [
        {"id": i, "name": f"item-{chance.random()}", "tags": [str(chance.randrange(500)) for _ in range(i % 7)]}
        for i in range(15_000)
    ]
    by_tag = {}
    for record in json.loads(json.dumps(records)):
        for tag in record["tags"]:
            by_tag.setdefault(tag, []).append((record["name"].upper(), record["id"]))
    return zlib.crc32(repr(sorted((tag, sorted(rows)) for tag, rows in by_tag.items())).encode())


if __name__ == "__main__":
    if "--pool" in sys.argv:
        with multiprocessing.Pool(3) as pool:
            print(pool.map(digest, range(4)))
    else:
        print([digest(seed) for seed in range(3)])
