/** Alfred's operators. Running a script with them builds its tree of tasks. */
import { Command, commandBytes, LIMITS, PostscriptWhen, SessionSpec, toDuration } from '@gridloom/proto';
import { toCondition } from '../conditions.ts';
import { COMMAND_TOO_LONG } from '../session/commands.ts';
import { readLaunch } from './launch.ts';
import { Options, type Warn } from './options.ts';
import { readService, type Service } from './services.ts';
import { readPathMaps, readSettings, readTime, type Settings } from './settings.ts';
import { Interpreter, type Operator } from './tcl/interpreter.ts';
import { shown } from './tcl/numbers.ts';
import { ScriptError, type Value } from './tcl/scanner.ts';

export interface Step {
  at: number;
  command: Command;
  settings: Settings;
  service: Service | undefined;
  local: boolean;
  /** With `-expand`: the defaults of the commands that it prints. */
  expansion: Pick<Settings, 'slots' | 'limits'> | undefined;
  id: string | undefined;
  refersTo: Value | undefined;
  labels: Record<string, string>;
}

export interface Postscript {
  step: Step;
  when: PostscriptWhen;
}

export interface Node {
  at: number;
  /** A job has none, and nor has a group that only orders its children. */
  title?: string;
  id?: string;
  service?: Service;
  serial: boolean;
  /** A value is an `Instance` of the task with that title. */
  children: (Node | Value)[];
  commands: Step[];
  cleanup: Step[];
  labels: Record<string, string>;
}

/** Of tasks and commands together, since the tree is held in memory. */
const MAX_NODES = 500_000;
/** How long a command waits for the engine of the one that it refers to. */
const REFERS_TO_WAIT_MS = 365 * 86_400_000;
const MAX_SECONDS = REFERS_TO_WAIT_MS / 1000;

/** What the operators in a block add to. */
type Target =
  { parent: Node } | { steps: Step[]; task: number; service: Service | undefined } | { when: PostscriptWhen };

const WHEN = new Map([
  ['always', PostscriptWhen.UNSPECIFIED],
  ['done', PostscriptWhen.DONE],
  ['error', PostscriptWhen.ERROR],
]);

const group = (at: number, serial = false): Node => ({
  at,
  serial,
  children: [],
  commands: [],
  cleanup: [],
  labels: {},
});

export class JobTree {
  readonly root = group(0);
  readonly spec = SessionSpec.create();
  readonly options = {
    bias: 0,
    maxActive: undefined as number | undefined,
    startWhenClosed: false,
    taskAffinityWait: undefined as ReturnType<typeof toDuration> | undefined,
  };
  readonly postscripts: Postscript[] = [];
  readonly tcl: Interpreter;
  hasJob = false;
  paused = false;
  /** The job's service has the prefix `local:`. */
  private allLocal = false;
  private target: Target = { parent: this.root };
  private readonly made = { tasks: 0, commands: 0, others: 0 };
  private readonly services = new Map<string, Service>();

  constructor(
    private readonly cwd: string,
    private defaults: Settings,
    private readonly warn: Warn,
    work?: number,
  ) {
    const operators: Record<string, Operator> = {
      Job: (args, at) => this.job(new Options(this.tcl, 'Job', args), at),
      Task: (args, at) => this.task(new Options(this.tcl, 'Task', args), at),
      Instance: (args, at) => this.instance(new Options(this.tcl, 'Instance', args), at),
      Iterate: (args, at) => this.iterate(new Options(this.tcl, 'Iterate', args), at),
      Cmd: (args, at) => this.command(new Options(this.tcl, 'Cmd', args), at, true),
      RemoteCmd: (args, at) => this.command(new Options(this.tcl, 'RemoteCmd', args), at, false),
      Assign: ([name, value, extra], at) => {
        if (!name || !value || extra) throw new ScriptError(at, 'Assign takes a name and a value');
        this.tcl.assign(name.text, this.tcl.expanded(value).text);
      },
    };
    this.tcl = new Interpreter(new Map(Object.entries(operators)), work);
  }

  private count(kind: keyof JobTree['made'], at: number): number {
    const { made } = this;
    if (made.tasks + made.commands + made.others >= MAX_NODES)
      throw new ScriptError(at, `a job may have at most ${MAX_NODES} tasks and commands`);
    return ++made[kind];
  }

  private within(target: Target, act: () => unknown): void {
    const outer = this.target;
    this.target = target;
    act();
    this.target = outer;
  }

  private fill(target: Target, block: Value | undefined): void {
    if (block) this.within(target, () => this.tcl.run(block));
  }

  private parent(operator: string, at: number): Node {
    if ('parent' in this.target) return this.target.parent;
    throw new ScriptError(at, `${operator} belongs in -subtasks, not among commands`);
  }

  private service(options: Options): Service | undefined {
    const value = options.value('service');
    if (value && !this.services.has(value.text)) {
      this.tcl.spend(100 * value.text.length, value.at);
      this.services.set(value.text, readService(value));
    }
    return value && this.services.get(value.text);
  }

  private body(node: Node, options: Options, task: number, service: Service | undefined): void {
    node.serial = options.flag('serialsubtasks');
    const [subtasks, commands, cleanup] = ['subtasks', 'cmds', 'cleanup'].map((name) => options.block(name));
    node.labels = options.labels(this.warn);
    this.fill({ parent: node }, subtasks);
    this.fill({ steps: node.commands, task, service }, commands);
    this.fill({ steps: node.cleanup, task, service: undefined }, cleanup);
  }

  private job(options: Options, at: number): void {
    if (this.hasJob || this.parent('Job', at) !== this.root)
      throw new ScriptError(at, 'a script may have only one Job, around all its tasks');
    this.hasJob = true;
    const { spec, root } = this;
    this.fill(this.target, options.block('init'));
    spec.name = (options.title()?.text ?? '').slice(0, LIMITS.nameLength);
    spec.pathMaps = readPathMaps(options);
    spec.after = options.words('afterjids').map(({ text }) => ({ sessionId: text }));
    const [after, service] = [options.value('after'), this.service(options)];
    spec.startAt = after && readTime(after);
    this.allLocal = service?.local ?? false;
    spec.require = service?.condition ? [toCondition(service.condition)] : [];
    this.options.bias = (options.number('priority') ?? 0) + (options.number('pbias') ?? 0);
    const maxActive = Math.min(Math.floor(options.number('maxactive') ?? 0), LIMITS.sessionTasks);
    if (maxActive > 0) this.options.maxActive = maxActive;
    this.defaults = readSettings(options, this.defaults, at, this.warn);
    this.paused = options.flag('paused');
    const [whenDone, whenError, postscript] = ['whendone', 'whenerror', 'postscript'].map((name) =>
      options.block(name),
    );
    this.body(root, options, 0, undefined);
    [spec.labels, root.labels] = [root.labels, {}];
    this.onEnd(whenDone, PostscriptWhen.DONE);
    this.onEnd(whenError, PostscriptWhen.ERROR);
    this.fill({ when: PostscriptWhen.UNSPECIFIED }, postscript);
  }

  /** It is a launch expression, as `Cmd` takes, or else a block of commands. */
  private onEnd(given: Value | undefined, when: PostscriptWhen): void {
    if (!given?.text.trim()) return;
    if (/^\s*(Remote)?Cmd\s/.test(given.text)) this.fill({ when }, given);
    else this.within({ when }, () => this.command(new Options(this.tcl, 'Cmd', [given]), given.at, true));
  }

  private task(options: Options, at: number): void {
    const [title, id, service] = [options.title()?.text ?? '', options.value('id')?.text.trim(), this.service(options)];
    const node = { ...group(at), title, id, service };
    this.parent('Task', at).children.push(node);
    const outer = this.defaults;
    this.defaults = readSettings(options, outer, at, this.warn);
    this.body(node, options, this.count('tasks', at), service);
    this.defaults = outer;
  }

  private instance(options: Options, at: number): void {
    const title = options.title();
    if (!title) throw new ScriptError(at, 'Instance needs the title of a task');
    options.labels(this.warn);
    this.count('others', at);
    this.parent('Instance', at).children.push({ text: title.text, at });
  }

  private iterate(options: Options, at: number): void {
    let parent = this.parent('Iterate', at);
    const [name, template, subtasks] = [options.positional?.text, options.block('template'), options.block('subtasks')];
    const [from, to] = [options.number('from'), options.number('to')];
    // Tractor's `binary` makes the same tasks, in another order.
    const by = options.drop('by', 'binary') ? 1 : (options.number('by') ?? 1);
    if (!name || !template || from === undefined || to === undefined)
      throw new ScriptError(at, 'Iterate needs a name, -from, -to and -template');
    if (by === 0) throw new ScriptError(at, '-by must not be 0');
    const rounds = Math.floor((to - from) / by + 1e-9) + 1;
    if (rounds > MAX_NODES) throw new ScriptError(at, `a job may have at most ${MAX_NODES} tasks and commands`);
    if (rounds <= 0) this.warn(at, `Iterate from ${from} to ${to} by ${by} makes no tasks`);
    options.labels(this.warn);

    if (subtasks?.text.trim()) {
      const [first, then] = [group(at), group(at, parent.serial)];
      this.count('others', at);
      parent.children.push({ ...group(at, true), children: [first, then] });
      this.fill({ parent: first }, subtasks);
      parent = then;
    }
    const { tcl } = this;
    function* values(): Generator<void> {
      for (let round = 0; round < rounds; round++) {
        const undo = tcl.assign(name as string, String(Number(((from as number) + round * by).toPrecision(15))));
        yield;
        undo();
      }
    }
    this.within({ parent }, () => tcl.loop(template, values()));
  }

  private command(options: Options, at: number, local: boolean): void {
    const { target } = this;
    if ('parent' in target) throw new ScriptError(at, 'a command belongs in -cmds or -cleanup');
    const [launch, condition] = [options.positional, options.block('if')];
    if (!launch) throw new ScriptError(at, 'a command needs a launch expression');
    if (condition?.text.trim() && !this.tcl.holds(condition)) return;

    const settings = readSettings(options, this.defaults, at, this.warn);
    const { task = 0, service: taskService } = 'steps' in target ? target : {};
    const facts = { slots: settings.slots, task, command: this.count('commands', at) };
    const seconds = Math.min(options.number('maxrunsecs') ?? 0, MAX_SECONDS);
    const command = Command.create({
      ...readLaunch(launch, options.value('msg'), facts),
      cwd: this.cwd,
      cwdOptional: true,
      env: settings.env,
      statusLines: true,
      substitute: true,
      maxTime: seconds > 0 ? toDuration(Math.ceil(1000 * seconds)) : undefined,
      retryOnExitCodes: options.words('retryrc').map(exitCodeOf),
    });
    const bytes = commandBytes(command);
    this.tcl.spend(bytes, at);
    if (bytes > LIMITS.commandBytes) throw new ScriptError(at, COMMAND_TOO_LONG);

    const [service = taskService, expands, id, refersTo] = [
      this.service(options),
      options.flag('expand'),
      options.value('id')?.text.trim(),
      options.value('refersto'),
    ];
    // An expansion's tasks are added to the end, where they must not come between those of the script.
    if (expands) this.options.startWhenClosed = true;
    if (expands || refersTo) this.options.taskAffinityWait = toDuration(REFERS_TO_WAIT_MS);
    const when = 'when' in target ? whenOf(options.value('when'), target.when) : PostscriptWhen.UNSPECIFIED;
    const step = {
      at,
      command,
      settings,
      service: this.allLocal ? { condition: service?.condition, local: true } : service,
      local,
      expansion: expands ? { slots: this.defaults.slots, limits: settings.limits } : undefined,
      id,
      refersTo,
      labels: options.labels(this.warn),
    };
    if ('steps' in target) return void target.steps.push(step);
    if (expands) throw new ScriptError(at, 'a postscript cannot have -expand');
    if (refersTo) this.warn(at, 'a postscript cannot keep to the engine of another command; -refersto is left out');
    this.postscripts.push({ step, when });
  }
}

function whenOf(given: Value | undefined, otherwise: PostscriptWhen): PostscriptWhen {
  if (!given) return otherwise;
  const when = WHEN.get(given.text.trim().toLowerCase());
  if (when === undefined)
    throw new ScriptError(given.at, `-when takes done, error or always, not ${shown(given.text)}`);
  return when;
}

/** A negative one is a signal. */
function exitCodeOf({ text, at }: Value): number {
  const code = Number(text);
  if (!Number.isInteger(code) || code === 0 || code < -127 || code > 255)
    throw new ScriptError(at, `-retryrc takes exit codes, not ${shown(text)}`);
  return code < 0 ? 128 - code : code;
}
