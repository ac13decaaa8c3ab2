import { Stream, type Draw, type Frame } from "./stream";

export type State =
  | { phase: "connecting" | "live" }
  | { phase: "reconnecting"; reason?: string }
  /** Without a code, the shell went unseen: someone closed it, or the machine restarted. */
  | { phase: "ended"; code?: number };

export interface Options {
  /** The terminal to attach to. Without one, a new shell starts. */
  terminal?: string;
  /** The shell's WebSocket address, with a fresh token. */
  address: () => Promise<URL>;
  /** Whether a terminal is still there. A browser is never told why a handshake failed. */
  exists: (terminal: string) => Promise<boolean>;
  size: () => { cols: number; rows: number };
  draw: Draw;
  onState: (state: State) => void;
  onAttach: (terminal: string) => void;
  onNotice: (notice: string) => void;
}

export const notices = {
  skipped: "Some output went by while this page was away or behind, so the screen was redrawn.",
  pasteCut:
    "The connection dropped around your last paste, and may have cut it. Check before you paste again.",
  pasteUnsent: "Nothing was pasted, because the terminal is not connected.",
  pasteTooBig: "Nothing was pasted, because a paste can hold at most 2 MiB.",
};

/** The agent types a message only once it has all of it, so a paste is never split. */
const maxInput = 2 << 20;
/** No key sends this much. */
const pasteSize = 256;
/** Input is not acknowledged, and a dead connection can pass for a live one about this long. */
const pasteDoubtMs = 90_000;
const attachTimeoutMs = 20_000;
const retryMs = { first: 250, most: 5000 };
/** A resume begins with output that was missed, and whatever asked questions in it has stopped waiting. */
const catchUpMs = 1000;
/** A hidden page draws about once a second. With this much waiting, it is holding the shell back. */
const maxHiddenBacklog = 96 << 10;

/** Joins a screen to a shell, and joins it again, at the same byte, whenever the connection drops. */
export class Connection {
  terminal?: string;

  private readonly stream: Stream;
  private socket?: WebSocket;
  private phase: "waiting" | "dialling" | "live" | "closed" = "waiting";
  private timer?: ReturnType<typeof setTimeout>;
  private failures = 0;
  private pastedAt = -Infinity;
  private resumedAt = -Infinity;

  constructor(private readonly options: Options) {
    this.terminal = options.terminal;
    this.stream = new Stream(options.draw, (offset) => this.tell({ type: "ack", offset }));
    this.wake();
  }

  /** Tries now, if it was waiting to. */
  wake() {
    if (this.phase === "waiting") void this.dial();
  }

  /** Input is dropped while there is no connection: it was meant for a screen that may have moved on. */
  type(input: string) {
    this.resumedAt = -Infinity;
    this.send(new TextEncoder().encode(input));
  }

  /** Sends the emulator's reply to a program, unless the question is an old one. */
  answer(reply: string) {
    if (!this.stream.redrawing && Date.now() - this.resumedAt >= catchUpMs) this.type(reply);
  }

  send(bytes: Uint8Array<ArrayBuffer>) {
    const pasted = bytes.length >= pasteSize;
    if (bytes.length > maxInput) {
      this.options.onNotice(notices.pasteTooBig);
    } else if (this.phase === "live") {
      if (pasted) this.pastedAt = Date.now();
      this.socket?.send(bytes);
    } else if (pasted) {
      this.options.onNotice(notices.pasteUnsent);
    }
  }

  resize() {
    this.tell({ type: "resize", ...this.options.size() });
  }

  /** Leaves the shell running. */
  close() {
    this.hangUp("closed");
  }

  private tell(frame: object) {
    if (this.phase === "live") this.socket?.send(JSON.stringify(frame));
  }

  private async dial() {
    this.hangUp("dialling");
    try {
      const url = await this.options.address();
      if (this.phase !== "closed") this.open(url);
    } catch (error) {
      this.retry(error);
    }
  }

  private open(url: URL) {
    const offset = this.terminal && this.stream.offset;
    const query = { ...this.options.size(), ack: 1, terminal: this.terminal, offset };
    for (const [name, value] of Object.entries(query)) {
      if (value !== undefined) url.searchParams.set(name, String(value));
    }
    const socket = (this.socket = new WebSocket(url));
    socket.binaryType = "arraybuffer";
    socket.onmessage = ({ data }: MessageEvent<string | ArrayBuffer>) =>
      typeof data === "string" ? this.obey(JSON.parse(data) as Frame) : this.receive(new Uint8Array(data));
    socket.onclose = () => void this.lose();
    this.timer = setTimeout(() => void this.lose(), attachTimeoutMs);
  }

  private obey(frame: Frame) {
    switch (frame.type) {
      case "attached":
        clearTimeout(this.timer);
        if (this.terminal && frame.restore === 0) this.resumedAt = Date.now();
        if (this.stream.attach(frame)) this.options.onNotice(notices.skipped);
        if (!this.terminal) this.options.onAttach((this.terminal = frame.terminal));
        this.phase = "live";
        this.failures = 0;
        this.resize(); // the window may have changed since the handshake
        this.options.onState({ phase: "live" });
        break;
      case "exit":
        this.end(frame.code);
    }
  }

  private receive(bytes: Uint8Array) {
    this.stream.receive(bytes);
    if (
      document.hidden &&
      !this.stream.redrawing &&
      this.stream.backlog > maxHiddenBacklog &&
      !this.pasting()
    ) {
      this.hangUp("waiting"); // until it is woken
      this.options.onState({ phase: "reconnecting" });
    }
  }

  private pasting(): boolean {
    return Date.now() - this.pastedAt < pasteDoubtMs || (this.socket?.bufferedAmount ?? 0) >= pasteSize;
  }

  private async lose() {
    const refused = this.phase !== "live";
    if (this.pasting()) this.options.onNotice(notices.pasteCut);
    this.pastedAt = -Infinity;
    this.hangUp("dialling");
    try {
      if (refused && this.terminal && !(await this.options.exists(this.terminal))) this.end();
      else this.retry();
    } catch (error) {
      this.retry(error);
    }
  }

  private retry(error?: unknown) {
    if (this.phase === "closed") return;
    this.hangUp("waiting");
    // Jitter spreads out the pages that one restart dropped together.
    const delay = Math.min(retryMs.first * 2 ** this.failures++, retryMs.most) * (0.5 + Math.random() / 2);
    this.timer = setTimeout(() => this.wake(), delay);
    this.options.onState({
      phase: "reconnecting",
      reason: error instanceof Error ? error.message : undefined,
    });
  }

  private end(code?: number) {
    if (this.phase === "closed") return;
    this.close();
    this.options.onState({ phase: "ended", code });
  }

  private hangUp(next: Connection["phase"]) {
    clearTimeout(this.timer);
    if (this.socket) {
      this.socket.onmessage = this.socket.onclose = null;
      this.socket.close();
      this.socket = undefined;
    }
    this.phase = next;
  }
}
