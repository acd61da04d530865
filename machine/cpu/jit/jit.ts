/** Compiles a region when one of its blocks grows hot, and drops it when any of them dies. */

import type { Cpu } from "../cpu.ts";
import type { Block } from "../interpreter/block.ts";
import type { BlockCache } from "../interpreter/block_cache.ts";
import { HEADER, SLOT } from "../interpreter/format.ts";
import type { FunctionTable } from "../interpreter/function_table.ts";
import { compile } from "../wasm/module.ts";
import { GraphBuilder, isCompilable } from "./graph.ts";
import { generateRegion } from "./region.ts";
import { schedule } from "./schedule.ts";

/** About how many runs in the interpreter cost as much as compiling a block. */
const HOT = 3000;

const EAGER = 1;

interface Region {
  readonly slot: number;
  readonly entries: readonly Block[];
  readonly blocks: ReadonlySet<Block>;
}

export class Jit {
  readonly #cpu: Cpu;
  readonly #blocks: BlockCache;
  readonly #functions: FunctionTable;
  readonly #regionsWith = new Map<Block, Set<Region>>();

  constructor(cpu: Cpu, blocks: BlockCache, functions: FunctionTable, eager: boolean) {
    this.#cpu = cpu;
    this.#blocks = blocks;
    this.#functions = functions;
    blocks.threshold = eager ? EAGER : HOT;
    blocks.onDiscard = (block) => {
      if (!block) return this.#regionsWith.clear();
      for (const region of this.#regionsWith.get(block) ?? []) this.#drop(region);
    };
  }

  compile(handle: number): void {
    // From now on, blocks that are not compiled are reached through this function too.
    this.#functions.fixed("enter");
    const head = this.#blocks.byHandle(handle)!;
    if (!isCompilable(head)) return;
    const { i32, u8 } = this.#cpu.arena;
    const { nodes, size } = new GraphBuilder(this.#cpu, this.#blocks, head);
    const plan = schedule(nodes);
    const slot = this.#functions.add(
      compile(generateRegion(plan, size, this.#functions.nextSlot, u8)),
    );

    const entries: Block[] = [];
    plan.cases.forEach(({ block, entry }, number) => {
      if (!entry) return;
      entries.push(block);
      i32[(HEADER.function + block.handle) >> 2] = slot;
      i32[(HEADER.entry + block.handle) >> 2] = number;
    });
    const region = { slot, entries, blocks: new Set(nodes.map(({ block }) => block)) };
    for (const block of region.blocks) {
      this.#regionsWith.set(block, (this.#regionsWith.get(block) ?? new Set()).add(region));
      this.#restartCount(block);
    }
  }

  /** The block must prove hot again before another region starts at it. */
  #restartCount({ handle }: Block): void {
    const { i32 } = this.#cpu.arena;
    i32[(HEADER.threshold + handle) >> 2] = i32[(HEADER.heat + handle) >> 2] +
      this.#blocks.threshold;
  }

  #drop(region: Region): void {
    this.#functions.remove(region.slot);
    for (const { handle } of region.entries) {
      this.#cpu.arena.i32[(HEADER.function + handle) >> 2] = SLOT.enter;
    }
    for (const block of region.blocks) {
      const regions = this.#regionsWith.get(block)!;
      regions.delete(region);
      if (regions.size === 0) this.#regionsWith.delete(block);
    }
  }
}
