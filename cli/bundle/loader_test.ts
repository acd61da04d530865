import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../../tests/support/guests.ts";
import { testWith } from "../../tests/support/needs.ts";

testWith(
  { permissions: true },
  "joined modules follow their sources, and need no cache",
  async () => {
    const copy = Deno.makeTempDirSync({ prefix: "a b, é" });
    const version = async (cache: string) => {
      const args = ["run", "-A", join(copy, "main.ts"), "run", "--version"];
      const { stdout } = await new Deno.Command(Deno.execPath(), {
        args,
        env: { LONGMODE_CACHE: cache },
      }).output();
      return new TextDecoder().decode(stdout);
    };
    try {
      for (
        const name of ["main.ts", "deno.json", "deno.lock", "cli", "protocol", "machine/errors.ts"]
      ) {
        cpSync(join(ROOT, name), join(copy, name), { recursive: true });
      }
      const cache = join(copy, "cache");
      const joined = () =>
        [...Deno.readDirSync(join(cache, "modules"))].filter(({ name }) => name.endsWith(".js"));
      for (const number of ["1.1", "2.2"]) {
        Deno.writeTextFileSync(
          join(copy, "protocol/version.ts"),
          `export const VERSION = "${number}";`,
        );
        assert.equal(await version(cache), `longmode ${number}\n`);
        assert.equal(joined().length, 1);
      }
      Deno.removeSync(join(cache, "modules", joined()[0].name));
      assert.equal(await version(cache), "longmode 2.2\n");
      assert.equal(await version(join(copy, "main.ts")), "longmode 2.2\n");
    } finally {
      Deno.removeSync(copy, { recursive: true });
    }
  },
);
