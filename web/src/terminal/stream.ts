/** Text frames from the agent; see pkg/protocol/terminal.go. */
export type Frame = Attached | { type: "exit"; code: number };

export interface Attached {
  type: "attached";
  terminal: string;
  offset: number;
  restore: number;
}

/** Draws bytes, in order, and says when it has. */
export type Draw = (bytes: Uint8Array, drawn: () => void) => void;

/** A quarter of the agent's window, so that a flood never waits and an echo costs no ack. */
const ackEvery = 32 << 10;

/** Keeps a viewer's place in a terminal's output, across connections. */
export class Stream {
  /** Where to resume. It is unset until the screen is whole, since half a redraw cannot be continued. */
  offset?: number;
  /** Bytes that have arrived and wait to be drawn. */
  backlog = 0;

  private start = 0;
  private acked = 0;
  private redrawToCome = 0;
  private redrawsQueued = 0;

  constructor(
    private readonly draw: Draw,
    private readonly ack: (offset: number) => void,
  ) {}

  /** What is being drawn was printed long ago. */
  get redrawing(): boolean {
    return this.redrawsQueued > 0;
  }

  /** Reports whether output was skipped since the last byte that arrived. */
  attach({ offset, restore }: Attached): boolean {
    const skipped = this.offset !== undefined && offset !== this.offset;
    this.start = this.acked = offset;
    this.redrawToCome = restore;
    this.offset = restore > 0 ? undefined : offset;
    return skipped;
  }

  receive(bytes: Uint8Array) {
    const redraw = bytes.subarray(0, this.redrawToCome);
    const live = bytes.subarray(redraw.length);
    if (redraw.length > 0) {
      this.redrawToCome -= redraw.length;
      if (this.redrawToCome === 0) this.offset = this.start;
      this.redrawsQueued++;
      this.queue(redraw, () => this.redrawsQueued--);
    }
    if (live.length > 0 && this.offset !== undefined) {
      const end = (this.offset += live.length);
      this.queue(live, () => {
        if (end - this.acked >= ackEvery) this.ack((this.acked = end));
      });
    }
  }

  private queue(bytes: Uint8Array, drawn: () => void) {
    this.backlog += bytes.length;
    this.draw(bytes, () => {
      this.backlog -= bytes.length;
      drawn();
    });
  }
}

// eslint-disable-next-line no-control-regex -- ESC is what it looks for
const reply = /^\x1b(\[[?>]?[\d;]*\$?[cnRty]$|\[[IO]$|[P\]].)/;

/** Whether input is the emulator's answer to a program, rather than something that a person did. */
export function isReply(input: string): boolean {
  return reply.test(input);
}
