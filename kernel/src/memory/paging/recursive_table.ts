/**
 * Another way to reach page tables: one entry of the level 4 table points to that table itself.
 * Each time that a walk goes through this entry it ends one level higher, on a table.
 */

import { type Page, pageOf, pageStart, virtual } from "../address.ts";
import { ENTRIES_PER_TABLE } from "./entry.ts";
import { Mapper } from "./mapper.ts";

const PAGES = ENTRIES_PER_TABLE ** 4;

/** It needs no mapping of physical memory, but reaches only the tables that are in use. */
export class RecursivePageTable extends Mapper {
  constructor(private readonly recursiveIndex: number) {
    super();
  }

  /** All four indices of its address are the recursive one. */
  protected override rootTable(): bigint {
    let table = 0n;
    for (let level = 4; level > 0; level--) table = this.childTable(table, this.recursiveIndex);
    return table;
  }

  /** One round less through the recursive entry leaves room for one more index. */
  protected override childTable(parent: bigint, index: number): bigint {
    return pageStart(((pageOf(virtual(parent)) * ENTRIES_PER_TABLE + index) % PAGES) as Page);
  }
}
