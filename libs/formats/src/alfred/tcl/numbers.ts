/** Tcl's values in arithmetic: a whole number, a double, or text. */
export type Operand = bigint | number | string;

/** Thrown with no place; whoever runs the command knows it. */
export class ValueError extends Error {}

/** Whole numbers such as 010 stay text, since one version of Tcl reads them as octal and another as decimal. */
const WHOLE = /^[+-]?(0*[0-7]|[1-9]\d{0,18}|0x[\da-f]{1,16})$/i;
const DOUBLE = /^[+-]?((\d+\.\d*|\.\d+)(e[+-]?\d+)?|\d+e[+-]?\d+)$/i;

export function operandOf(given: Operand): Operand {
  if (typeof given !== 'string' || given.length > 100) return given;
  const text = given.trim();
  if (WHOLE.test(text)) return BigInt(text.replace(/^[+-]/, '')) * (text.startsWith('-') ? -1n : 1n);
  return DOUBLE.test(text) ? Number(text) : given;
}

export const shown = (text: string): string => JSON.stringify(text.length > 60 ? `${text.slice(0, 60)}...` : text);

export function numberOf(given: Operand): bigint | number {
  const value = operandOf(given);
  if (typeof value !== 'string') return value;
  throw new ValueError(
    /^0\d+$/.test(value)
      ? `${shown(value)} could be octal; write it with no leading zero`
      : `${shown(value)} is not a number`,
  );
}

export function wholeOf(given: Operand): bigint {
  const value = numberOf(given);
  if (typeof value === 'bigint') return value;
  throw new ValueError(`${textOf(value)} is not a whole number`);
}

export function truthOf(given: Operand): boolean {
  if (typeof given === 'string' && /^(true|yes|on|false|no|off)$/i.test(given)) return /^(true|yes|on)$/i.test(given);
  return Number(numberOf(given)) !== 0;
}

export function inRange(value: Operand): Operand {
  const fits =
    typeof value === 'bigint'
      ? BigInt.asIntN(64, value) === value
      : typeof value === 'string' || Number.isFinite(value);
  if (!fits) throw new ValueError('the result is out of range');
  return value;
}

export function textOf(value: Operand): string {
  if (typeof value !== 'number') return String(value);
  const size = Math.abs(value);
  if (size !== 0 && (size < 1e-4 || size >= 1e17)) return value.toExponential();
  return Number.isInteger(value) ? `${Object.is(value, -0) ? '-' : ''}${String(value)}.0` : String(value);
}
