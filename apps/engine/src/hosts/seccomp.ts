/** A filter of system calls, in classic BPF, under which a process can start threads but no other process. */
const ARCHITECTURES = {
  x64: { audit: 0xc000003e, clone: 56, denied: [57, 58, 101, 248, 249, 250, 272, 308, 321] },
  arm64: { audit: 0xc00000b7, clone: 220, denied: [97, 117, 217, 218, 219, 268, 280] },
};
// Denied are fork and vfork, ptrace, the kernel's keyrings, unshare, setns and bpf.

/** Their arguments lie in memory, where a filter cannot look. Told that they do not exist, callers use the older calls. */
const CLONE3 = 435;
const IO_URING_SETUP = 425;
const X32_CALLS = 0x40000000;
const CLONE_THREAD = 0x10000;

const OP = { load: 0x20, ifEqual: 0x15, ifAtLeast: 0x35, ifSet: 0x45, answer: 0x06 };
const FIELD = { call: 0, architecture: 4, firstArgument: 16 };
const ANSWER = { allow: 0x7fff0000, notPermitted: 0x50001, noSuchCall: 0x50026 };

type Instruction = [op: number, skipIfTrue: number, skipIfFalse: number, operand: number];

const answer = (verdict: number): Instruction => [OP.answer, 0, 0, verdict];
const answerIf = (op: number, operand: number, verdict: number): Instruction[] => [
  [op, 0, 1, operand],
  answer(verdict),
];

/** Undefined on an architecture whose calls it does not know. */
export function noProcessesFilter(): Buffer | undefined {
  if (process.arch !== 'x64' && process.arch !== 'arm64') return undefined;
  const { audit, clone, denied } = ARCHITECTURES[process.arch];
  const program: Instruction[] = [
    [OP.load, 0, 0, FIELD.architecture],
    [OP.ifEqual, 1, 0, audit],
    answer(ANSWER.notPermitted),
    [OP.load, 0, 0, FIELD.call],
    ...answerIf(OP.ifAtLeast, X32_CALLS, ANSWER.notPermitted),
    ...[CLONE3, IO_URING_SETUP].flatMap((call) => answerIf(OP.ifEqual, call, ANSWER.noSuchCall)),
    ...denied.flatMap((call) => answerIf(OP.ifEqual, call, ANSWER.notPermitted)),
    [OP.ifEqual, 1, 0, clone],
    answer(ANSWER.allow),
    [OP.load, 0, 0, FIELD.firstArgument],
    ...answerIf(OP.ifSet, CLONE_THREAD, ANSWER.allow),
    answer(ANSWER.notPermitted),
  ];
  const filter = Buffer.alloc(8 * program.length);
  program.forEach(([op, skipIfTrue, skipIfFalse, operand], at) => {
    filter.writeUInt16LE(op, 8 * at);
    filter.set([skipIfTrue, skipIfFalse], 8 * at + 2);
    filter.writeUInt32LE(operand, 8 * at + 4);
  });
  return filter;
}
