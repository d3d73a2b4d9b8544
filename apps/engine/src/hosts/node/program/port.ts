import { LIMITS } from '@gridloom/proto/limits';
import {
  type Context,
  type DataFiles,
  isOver,
  type News,
  type Port,
  type Saved,
  type SubtaskBatch,
  type TaskModule,
  type ValueMode,
} from '@gridloom/task';
import type { TaskMessage, ToHost } from '../../protocol.ts';
import { writeOutput } from './output.ts';
import { toEngine } from './to-engine.ts';

/** What the contexts of a host's tasks reach their engine through. */
export class EnginePort implements Port {
  readonly newsPeriodMs = 250;
  session = '';
  environment: unknown;
  private calls = 0;
  private readonly waiting = new Map<number, { resolve: (first: number) => void; reject: (error: Error) => void }>();

  constructor(
    readonly module: TaskModule,
    readonly engine: string,
    public files: DataFiles,
    readonly values: ValueMode,
  ) {}

  hasExport(name: string): boolean {
    return this.module.has(name);
  }

  log(_context: Context, line: string): void {
    writeOutput('stdout', Buffer.from(line));
  }

  tell({ index }: Context, { progress, posted }: News): void {
    toEngine({
      kind: 'news',
      index,
      news: { progress, posted: isOver(posted, LIMITS.inlinePayloadBytes) ? undefined : posted },
    });
  }

  save({ index }: Context, saved: Saved): Promise<number> {
    return this.call({ kind: 'save', index, call: ++this.calls, saved });
  }

  add({ index }: Context, subtasks: SubtaskBatch): Promise<number> {
    return this.call({ kind: 'add', index, call: ++this.calls, ...subtasks });
  }

  /** It answers the earlier calls too: those are checkpoints that this one has replaced. */
  answer({ call, error, firstIndex }: Extract<ToHost, { kind: 'reply' }>): void {
    for (const [number, { resolve, reject }] of this.waiting) {
      if (number > call) return;
      this.waiting.delete(number);
      if (error === '') resolve(firstIndex);
      else reject(new Error(error));
    }
  }

  private call(message: TaskMessage & { call: number }): Promise<number> {
    toEngine(message);
    return new Promise((resolve, reject) => this.waiting.set(message.call, { resolve, reject }));
  }
}
