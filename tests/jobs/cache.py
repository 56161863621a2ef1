"""Sixteen threads share a cache of 80 MiB that evicts at random, while the size of its values drifts."""
import random
import threading

CAPACITY, THREADS, OVERHEAD = 80 << 20, 16, 120
values, lock, held = [], threading.Lock(), 0


def serve(seed, mean):
    global held
    draw = random.Random(seed)
    for _ in range(CAPACITY // (mean + OVERHEAD) // THREADS):
        value = seed, b"v" * draw.randrange(mean * 3 // 4, mean * 5 // 4)
        with lock:
            values.append(value)
            held += len(value[1]) + OVERHEAD
            while held > CAPACITY:
                victim = draw.randrange(len(values))
                held -= len(values[victim][1]) + OVERHEAD
                values[victim] = values[-1]
                values.pop()


for turn, size in enumerate([600, 1200, 2500, 5000, 10000, 5000, 2500, 1200, 600]):
    workers = [threading.Thread(target=serve, args=(turn * THREADS + each, size)) for each in range(THREADS)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()

with open("/proc/self/status", encoding="ascii") as status:
    print(status.read())
