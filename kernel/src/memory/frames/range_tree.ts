/** Free ranges in an AVL tree on the heap: no node's two subtrees differ in height by more than 1. */

import { addressOf, panic, struct, type StructOf } from "../../../runtime/mod.ts";
import type { Allocator } from "../heap/allocator.ts";
import type { RangeStore } from "./range_store.ts";

const Node = struct({ start: "u64", end: "u64", left: "u64", right: "u64", height: "u32" });
type Node = StructOf<typeof Node>;

const NONE = 0n;
const NODE_ALIGNMENT = 8;

function heightOf(tree: bigint): number {
  return tree === NONE ? 0 : Node.at(tree).height;
}

/** Positive if the left side is higher. */
function tilt(node: Node): number {
  return heightOf(node.left) - heightOf(node.right);
}

function attach(node: Node, left: bigint, right: bigint): bigint {
  node.left = left;
  node.right = right;
  node.height = 1 + Math.max(heightOf(left), heightOf(right));
  return addressOf(node);
}

function rotateLeft(node: Node): bigint {
  const risen = Node.at(node.right);
  return attach(risen, attach(node, node.left, risen.left), risen.right);
}

function rotateRight(node: Node): bigint {
  const risen = Node.at(node.left);
  return attach(risen, risen.left, attach(node, risen.right, node.right));
}

/** The balanced tree of a node and two subtrees whose heights differ by at most 2. */
function balance(node: Node, left: bigint, right: bigint): bigint {
  attach(node, left, right);
  if (tilt(node) > 1) {
    if (tilt(Node.at(left)) < 0) node.left = rotateLeft(Node.at(left));
    return rotateRight(node);
  }
  if (tilt(node) < -1) {
    if (tilt(Node.at(right)) > 0) node.right = rotateRight(Node.at(right));
    return rotateLeft(node);
  }
  return addressOf(node);
}

/** Any number of ranges, each found in logarithmic time. */
export class RangeTree implements RangeStore {
  #root = NONE;

  constructor(private readonly heap: Allocator) {}

  get height(): number {
    return heightOf(this.#root);
  }

  set(start: number, end: number): void {
    this.#root = this.#insert(this.#root, BigInt(start), BigInt(end));
  }

  delete(start: number): void {
    this.#root = this.#remove(this.#root, BigInt(start));
  }

  endOf(start: number): number {
    return Number(this.#search(start, false)!.end);
  }

  startAtOrBelow(position: number): number | null {
    const node = this.#search(position, false);
    return node && Number(node.start);
  }

  startAbove(position: number): number | null {
    const node = this.#search(position, true);
    return node && Number(node.start);
  }

  /** The nearest node above `position`, or else the nearest that is not. */
  #search(position: number, above: boolean): Node | null {
    let nearest: Node | null = null;
    for (let tree = this.#root; tree !== NONE;) {
      const node = Node.at(tree);
      const isAbove = Number(node.start) > position;
      if (isAbove === above) nearest = node;
      tree = isAbove ? node.left : node.right;
    }
    return nearest;
  }

  #insert(tree: bigint, start: bigint, end: bigint): bigint {
    if (tree === NONE) {
      const leaf = Node.at(
        this.heap.allocate(Node.size, NODE_ALIGNMENT) ??
          panic("out of memory for the list of free frames"),
      );
      leaf.start = start;
      leaf.end = end;
      return attach(leaf, NONE, NONE);
    }
    const node = Node.at(tree);
    if (start < node.start) return balance(node, this.#insert(node.left, start, end), node.right);
    if (start > node.start) return balance(node, node.left, this.#insert(node.right, start, end));
    node.end = end;
    return tree;
  }

  #remove(tree: bigint, start: bigint): bigint {
    const node = Node.at(tree);
    const { left, right } = node;
    if (start < node.start) return balance(node, this.#remove(left, start), right);
    if (start > node.start) return balance(node, left, this.#remove(right, start));
    if (left === NONE || right === NONE) {
      this.heap.deallocate(tree, Node.size, NODE_ALIGNMENT);
      return left === NONE ? right : left;
    }
    // The next range in order takes this node's place.
    let next = Node.at(right);
    while (next.left !== NONE) next = Node.at(next.left);
    node.start = next.start;
    node.end = next.end;
    return balance(node, left, this.#remove(right, node.start));
  }
}
