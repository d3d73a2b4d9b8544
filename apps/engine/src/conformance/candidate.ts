/** A host that is being checked, driven through the same parts by which an engine drives one. */
import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Reaper } from '@gridloom/processes';
import { LIMITS, LogStream } from '@gridloom/proto';
import { decode, type Encoding, valueIn } from '@gridloom/task';
import { type HostEvent, HostProcess } from '../hosts/host-process.ts';
import type { JournalFrame } from '../hosts/journal.ts';
import { programLanguage } from '../hosts/program/language.ts';
import {
  type BatchMessage,
  Frame,
  type Given,
  PROTOCOL_VERSION,
  type SetupMessage,
  type TaskMessage,
  type ToHost,
} from '../hosts/protocol.ts';
import { monotonicMs } from '../system/clock.ts';
import type { Pipe } from '../system/pipes.ts';

export interface Launch {
  argv: string[];
  path: string;
  folder: string;
  reaper: Reaper;
  pipes: Pipe[];
  patienceMs: number;
}

export interface Ended {
  value?: unknown;
  error?: string;
  stdout: string;
  stderr: string;
  atMs: number;
  durationMs: number;
}

const ENCODINGS: Partial<Record<number, Encoding>> = { [Frame.json]: 'json', [Frame.raw]: 'raw', [Frame.cbor]: 'cbor' };

export class Candidate {
  readonly process: HostProcess;
  /** Of the latest batch. */
  beganMs: number | undefined;
  ended: Ended[] = [];
  said: TaskMessage[] = [];
  private output = { stdout: '', stderr: '' };
  private answer: HostEvent | undefined;

  constructor(private readonly launch: Launch) {
    const { argv, path, folder, reaper, pipes } = launch;
    this.process = new HostProcess(
      programLanguage,
      { argv, path, visible: [] },
      { folder, libraries: new Map(), cwd: undefined, env: process.env, sandboxed: false, memoryLimitBytes: 0 },
      { reaper, pipes, sandbox: undefined, scratch: () => join(folder, randomUUID()), onLate: () => undefined },
    );
    this.process.onTaskMessage = (message) => this.said.push(message);
    this.process.output.listener = {
      catchUp: () => this.collect(),
      write: (stream, data) => (this.output[stream === LogStream.STDOUT ? 'stdout' : 'stderr'] += data.toString()),
    };
  }

  /** Returns the path of a new file. */
  fileWith(content: string): string {
    const path = join(this.launch.folder, randomUUID());
    writeFileSync(path, content);
    return path;
  }

  setUp(fields: Partial<SetupMessage> = {}): Promise<HostEvent> {
    const { path, pipes } = this.launch;
    const usual = { protocol: PROTOCOL_VERSION, init: '"first"', engine: 'check', files: new Map() };
    return this.ask({ kind: 'setup', ...usual, path, values: 'whole', pipes: pipes.length > 0, ...fields });
  }

  ask(message: ToHost): Promise<HostEvent> {
    this.send(message);
    return this.answered();
  }

  /** `inputs` may be a function, which can then put some into the spool. */
  begin(inputs: Given[] | (() => Given[]), fields: Partial<BatchMessage> = {}): void {
    [this.beganMs, this.ended, this.said] = [undefined, [], []];
    const spoolAt = this.process.spool.beginBatch();
    const given = typeof inputs === 'function' ? inputs() : inputs;
    this.send({
      kind: 'batch',
      sessionId: 'check',
      indexes: given.map((_, at) => 10 + at),
      attempts: given.map(() => 1),
      inputs: given,
      referenced: undefined,
      saved: undefined,
      files: undefined,
      deadlineMs: monotonicMs() + 1000 * this.launch.patienceMs,
      spoolAt,
      endOnFailure: false,
      memoryBytes: 0,
      sandboxed: false,
      carries: false,
      ...fields,
    });
  }

  /** Waits for the end of the batch, and gives its tasks' ends. */
  async done(): Promise<Ended[]> {
    const answer = await this.answered();
    if (answer.kind !== 'done') throw new Error(answer.kind === 'exit' ? answer.cause : `it answered ${answer.kind}`);
    return this.ended;
  }

  run(...batch: Parameters<Candidate['begin']>): Promise<Ended[]> {
    this.begin(...batch);
    return this.done();
  }

  answered(): Promise<HostEvent> {
    return this.until('an answer', () => this.answer);
  }

  async until<Found>(awaited: string, find: () => Found | undefined): Promise<Found> {
    for (const deadlineMs = monotonicMs() + this.launch.patienceMs; monotonicMs() < deadlineMs; await sleep(5)) {
      this.collect();
      const found = find();
      if (found !== undefined) return found;
      if (this.process.death !== undefined) throw new Error(this.process.death);
    }
    throw new Error(`${awaited} did not come within ${this.launch.patienceMs / 1000} s`);
  }

  collect(): void {
    this.process.guard(() => this.process.journal.read((frame) => this.take(frame)));
  }

  async close(): Promise<void> {
    this.process.kill();
    await this.process.exited;
    this.process.spool.close();
  }

  private send(message: ToHost): void {
    this.answer = undefined;
    this.process.ask(message, (answer) => {
      this.collect();
      this.process.spool.endBatch();
      this.answer = answer;
    });
  }

  private take({ kind, atMs, durationMs, source, start, end }: JournalFrame): void {
    const body = Buffer.from(source.subarray(start, end));
    if (kind === Frame.began) return void (this.beganMs = atMs);
    if (this.beganMs === undefined) throw new Error('it wrote a frame before `began`');
    if (kind === Frame.stdout || kind === Frame.stderr)
      return void (this.output[kind === Frame.stdout ? 'stdout' : 'stderr'] += body.toString());
    if (kind === Frame.thrown || kind === Frame.sequel) return;
    if (body.length > LIMITS.inlinePayloadBytes) throw new Error('a result over 64 KiB is not in the spool');
    const ended: Ended = { ...this.output, atMs, durationMs };
    const encoding = ENCODINGS[kind];
    if (encoding) ended.value = decode(valueIn(encoding, body));
    else if (kind === Frame.spooled) {
      const spooled = this.process.spool.takeResult(body.toString());
      ended.value = decode(valueIn(spooled.encoding, spooled.read(0, spooled.bytes)));
      spooled.release();
    } else if (kind !== Frame.none) ended.error = body.toString();
    this.ended.push(ended);
    this.output = { stdout: '', stderr: '' };
  }
}
