import { expect, test } from '@jest/globals';
import { equal } from '../table.test-support.ts';
import { compileCondition, describeCondition } from './condition.ts';

const ENGINE = new Map(
  Object.entries({ type: 'blade', memoryMb: 8192, version: '10', load: 0.5, spot: true, host: 'r1.example' }),
);
const of = (property, op, value, more) => ({ property, op, value, ...more });

test.each([
  ['equal on text', of('type', 'equal', 'blade'), true],
  ['equal minds case', of('type', 'equal', 'Blade'), false],
  ['equal is numeric when both sides are numbers', of('version', 'equal', '10.0'), true],
  ['equal on a flag', of('spot', 'equal', 'true'), true],
  ['notEqual is numeric too', of('memoryMb', 'notEqual', '8192.0'), false],
  ['greaterThan compares numbers, not text', of('version', 'greaterThan', 9), true],
  ['greaterThan is strict', of('memoryMb', 'greaterThan', 8192), false],
  ['greaterOrEqual', of('memoryMb', 'greaterOrEqual', 8192), true],
  ['lessThan', of('load', 'lessThan', 0.5), false],
  ['lessOrEqual', of('load', 'lessOrEqual', 0.5), true],
  ['text is neither less nor greater', { any: [of('type', 'lessThan', 1), of('type', 'greaterOrEqual', 1)] }, false],
  ['in', of('type', 'in', ['server', 'blade']), true],
  ['in with a wildcard', of('host', 'in', ['r*.example']), true],
  ['in takes all but * literally', of('host', 'in', ['r.*example']), false],
  ['notIn', of('type', 'notIn', ['b*']), false],
  ['matches finds the pattern anywhere', of('host', 'matches', '\\d\\.ex'), true],
  ['notMatches', of('host', 'notMatches', '^r\\d'), false],
  ['a missing property fails by default', of('zone', 'notEqual', 'a'), false],
  ['ifMissing', of('zone', 'equal', 'a', { ifMissing: true }), true],
  ['all', { all: [equal('type', 'blade'), equal('spot', false)] }, false],
  ['any', { any: [equal('type', 'desktop'), equal('spot', true)] }, true],
  ['not', { not: equal('zone', 'a') }, true],
  ['CEL', { cel: 'engine.memoryMb >= 4096 && engine.host.endsWith(".example")' }, true],
  ['CEL across integers and fractions', { cel: 'engine.load < 1 && engine.memoryMb > 0.5' }, true],
  ['CEL on a flag alone', { cel: 'engine.spot' }, true],
  ['CEL on a missing property', { cel: 'engine.zone == "a"' }, false],
  ['CEL has', { cel: '!has(engine.zone) && "type" in engine' }, true],
])('%s', (_name, condition, expected) => {
  expect(compileCondition(condition)(ENGINE)).toBe(expected);
});

test.each([
  [of('a', 'greaterThan', 'big'), 'require[0].value: greaterThan takes a number'],
  [of('a', 'in', 'x'), 'require[0].value: in takes a list'],
  [{ all: [equal('a', 1), of('a', 'matches', '(?<=x)y')] }, 'require[0].all[1].value: not an RE2 pattern'],
  [{ cel: 'engine.a >' }, 'require[0].cel: at 1:'],
  [{ cel: 'memoryMb > 1' }, 'a property is written engine.memoryMb'],
  [{ cel: 'system("ls")' }, 'unknown function "system"'],
  [{ cel: 'engine.a + 1' }, 'must give true or false'],
  [{ cel: 'engine.a.matches("(")' }, 'missing closing )'],
  [{ cel: '[1].all(a, [2].all(b, a < b))' }, 'cannot be nested'],
])('%j is refused', (condition, message) => {
  expect(() => compileCondition(condition, 'require[0]')).toThrow(message);
});

test('a pattern that would hang a backtracking matcher is answered', () => {
  const engine = new Map([['a', `${'a'.repeat(500)}!`]]);
  expect(compileCondition(of('a', 'matches', '^(a+)+$'))(engine)).toBe(false);
  expect(compileCondition({ cel: 'engine.a.matches("^(a+)+$")' })(engine)).toBe(false);
});

test('a condition is described as people write it', () => {
  expect(describeCondition(of('memoryMb', 'greaterOrEqual', 4096))).toBe('memoryMb >= 4096');
});
