import { expect, test } from "vitest";
import { isReply, Stream } from "./stream";

function setUp() {
  const waiting: (() => void)[] = [];
  const acks: number[] = [];
  const stream = new Stream(
    (_, drawn) => waiting.push(drawn),
    (offset) => acks.push(offset),
  );
  const attach = (offset: number, restore: number) =>
    stream.attach({ type: "attached", terminal: "t", offset, restore });
  const receive = (size: number) => stream.receive(new Uint8Array(size));
  const draw = () => waiting.splice(0).forEach((drawn) => drawn());
  return { stream, acks, attach, receive, draw };
}

test("a redraw's bytes do not count as output, even in a frame that holds both", () => {
  const { stream, attach, receive } = setUp();
  attach(500, 10);
  receive(4);
  receive(9);
  expect(stream.offset).toBe(503);
});

test("half a redraw is no place to resume from", () => {
  const { stream, attach, receive } = setUp();
  attach(500, 10);
  receive(4);
  expect(stream.offset).toBeUndefined();
});

test("output is acknowledged once drawn, not once received", () => {
  const { acks, attach, receive, draw } = setUp();
  attach(100, 0);
  receive(40_000);
  receive(1);
  expect(acks).toEqual([]);
  draw();
  expect(acks).toEqual([40_100]);
});

test("only a jump in the output counts as skipping", () => {
  const { attach, receive } = setUp();
  expect(attach(100, 5)).toBe(false);
  receive(25);
  expect(attach(120, 0)).toBe(false);
  expect(attach(9000, 5)).toBe(true);
});

test.each([
  "\x1b[12;1R",
  "\x1b[?1;2c",
  "\x1b[>0;276;0c",
  "\x1b[0n",
  "\x1b[I",
  "\x1b[?12;2$y",
  "\x1b]11;rgb:0/0/0\x1b\\",
  "\x1bP1$r0m\x1b\\",
])("%j is a reply", (input) => expect(isReply(input)).toBe(true));

test.each(["c", "\x1b", "\x1bc", "\x1b]", "\x1b[A", "\x1bOR", "\x1b[<0;3;4M", "\x1b[200~cat\x1b[201~"])(
  "%j is a person's",
  (input) => expect(isReply(input)).toBe(false),
);
