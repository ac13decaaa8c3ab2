import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Connection, notices, type State } from "./connection";

let sockets: Socket[];
let page: { hidden: boolean };

class Socket {
  sent: unknown[] = [];
  closed = false;
  onmessage?: (event: { data: unknown }) => void;
  onclose?: () => void;

  constructor(readonly url: URL) {
    sockets.push(this);
  }
  send(data: string | Uint8Array) {
    if (typeof data !== "string") this.sent.push(new TextDecoder().decode(data));
  }
  close() {
    this.closed = true;
  }
  attach(offset: number, restore = 0) {
    this.onmessage?.({ data: JSON.stringify({ type: "attached", terminal: "t1", offset, restore }) });
  }
  print(size: number) {
    this.onmessage?.({ data: new ArrayBuffer(size) });
  }
}

function socket(): Socket {
  const last = sockets.at(-1);
  if (!last) throw new Error("nothing was dialled");
  return last;
}

async function drop() {
  socket().onclose?.();
  await vi.advanceTimersByTimeAsync(5000);
}

async function connect(exists = true) {
  const seen = { states: [] as State[], notices: [] as string[], undrawn: [] as (() => void)[] };
  const connection = new Connection({
    address: () => Promise.resolve(new URL("ws://127.0.0.1/shell")),
    exists: () => Promise.resolve(exists),
    size: () => ({ cols: 80, rows: 24 }),
    draw: (_, drawn) => seen.undrawn.push(drawn),
    onAttach: () => undefined,
    onState: (state) => seen.states.push(state),
    onNotice: (notice) => seen.notices.push(notice),
  });
  await vi.advanceTimersByTimeAsync(0);
  socket().attach(0);
  return { connection, seen };
}

beforeEach(() => {
  sockets = [];
  page = { hidden: false };
  vi.useFakeTimers();
  vi.stubGlobal("WebSocket", Socket);
  vi.stubGlobal("document", page);
});

afterEach(() => {
  vi.useRealTimers();
});

test("it resumes after the last byte received, and replays no input", async () => {
  const { connection } = await connect();
  socket().print(7);
  await drop();
  connection.type("rm -r build\r");
  socket().attach(7);
  expect(socket().url.search).toBe("?cols=80&rows=24&ack=1&terminal=t1&offset=7");
  expect(socket().sent).toEqual([]);
});

test("while a redraw is drawn, keys reach the shell and replies do not", async () => {
  const { connection, seen } = await connect();
  socket().attach(900, 10);
  socket().print(10);
  connection.answer("\x1b[I");
  connection.type("\x1b[A");
  seen.undrawn.forEach((drawn) => drawn());
  connection.answer("\x1b[1;1R");
  expect(socket().sent).toEqual(["\x1b[A", "\x1b[1;1R"]);
  expect(seen.notices).toEqual([notices.skipped]);
});

test("questions in output that was missed go unanswered", async () => {
  const { connection } = await connect();
  await drop();
  socket().attach(0);
  connection.answer("\x1b[1;1R");
  await vi.advanceTimersByTimeAsync(1000);
  connection.answer("\x1b[2;2R");
  expect(socket().sent).toEqual(["\x1b[2;2R"]);
});

test("a paste that is too big, may be cut or cannot be sent is reported", async () => {
  const { connection, seen } = await connect();
  const first = socket();
  connection.type("x".repeat((2 << 20) + 1));
  connection.type("x".repeat(1 << 20));
  await drop();
  connection.type("x".repeat(1 << 20));
  expect(first.sent).toHaveLength(1);
  expect(seen.notices).toEqual([notices.pasteTooBig, notices.pasteCut, notices.pasteUnsent]);
});

test("it stops once a refused terminal turns out to be gone", async () => {
  const { seen } = await connect(false);
  await drop();
  await drop();
  expect(sockets).toHaveLength(2);
  expect(seen.states.at(-1)).toEqual({ phase: "ended" });
});

test("a handshake that hangs is tried again", async () => {
  await connect();
  await drop();
  await vi.advanceTimersByTimeAsync(20_000);
  expect(sockets.map(({ closed }) => closed)).toEqual([true, true, false]);
});

test("a hidden page lets go of a flood, and resumes when woken", async () => {
  const { connection } = await connect();
  page.hidden = true;
  socket().print(128 << 10);
  await vi.advanceTimersByTimeAsync(60_000);
  expect(sockets.map(({ closed }) => closed)).toEqual([true]);
  connection.wake();
  await vi.advanceTimersByTimeAsync(0);
  expect(socket().url.searchParams.get("offset")).toBe(String(128 << 10));
});
