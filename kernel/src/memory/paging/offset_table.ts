/** One way to reach page tables: map all of physical memory once, at a fixed offset. */

import { type Frame, frameStart } from "../address.ts";
import { Mapper } from "./mapper.ts";

/** It can also change tables that are not in use. */
export class OffsetPageTable extends Mapper {
  constructor(private readonly root: Frame, private readonly offset: bigint) {
    super();
  }

  protected override rootTable(): bigint {
    return this.offset + frameStart(this.root);
  }

  protected override childTable(_parent: bigint, _index: number, frame: Frame): bigint {
    return this.offset + frameStart(frame);
  }
}
