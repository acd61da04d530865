"""Stops at the next page fault and prints CR2 and the backtrace.

Needs the websockets package. Start `longmode serve IMAGE -S`, then:
python3 examples/page_fault.py URL
"""

import asyncio
import itertools
import json
import sys

import websockets

ids = itertools.count(1)


async def call(socket, method, **params):
    """Sends one request and waits for its answer, passing over notifications."""
    request = {"jsonrpc": "2.0", "id": next(ids), "method": method, "params": params}
    await socket.send(json.dumps(request))
    while (answer := json.loads(await socket.recv())).get("id") != request["id"]:
        pass
    if "error" in answer:
        sys.exit(answer["error"]["message"])
    return answer["result"]


async def main(url):
    address = url.replace("http", "ws", 1).replace("/?", "/ws?", 1)
    async with websockets.connect(address, max_size=None) as socket:
        breakpoint = await call(socket, "breakpoints.add", vector=14)
        stop = await call(socket, "exec.continue")
        await call(socket, "breakpoints.remove", id=breakpoint["id"])
        if stop["reason"] != "exception":
            sys.exit(f"No page fault came before: {stop['reason']}")
        print("page fault at", (await call(socket, "registers.read"))["cr2"])
        for frame in (await call(socket, "stack.trace"))["frames"]:
            print(f"  {frame['function']} at {frame['file']}:{frame['line']}")


asyncio.run(main(sys.argv[1]))
