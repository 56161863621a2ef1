"""Builds a large graph of lasting objects among brief ones. Most of the time is in the cycle collector."""
import gc
import random


class Node:
    def __init__(self, number):
        self.name = f"node-{number}".upper()
        self.edges = []


def build(count):
    chance = random.Random(1)
    nodes = []
    for number in range(count):
        node = Node(number)
        node.edges += [nodes[-1 - chance.randrange(min(number, 50))] for _ in range(3 if nodes else 0)]
        nodes.append(node)
    return nodes


if __name__ == "__main__":
    graph = build(200_000)
    for _ in range(6):
        gc.collect()
    print(sum(len(node.edges) for node in graph))
