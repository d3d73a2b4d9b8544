/** Tcl's `format`, for whole numbers, doubles and text. */
import { inRange, numberOf, shown, ValueError, wholeOf } from './numbers.ts';

const FIELD = /%([-+ 0]*)([1-9]\d{0,2})?(?:\.(\d{0,2}))?l?([^]?)/g;
const RADIXES: Record<string, number> = { d: 10, i: 10, x: 16, X: 16, o: 8 };
const MAX_PLACES = 30;

/** C rounds an exact half to the even digit, and JavaScript rounds it up. */
function rounded(write: (places: number) => string, places: number): string {
  const [, down, exponent = ''] = new RegExp(`^(.*[02468])\\.?50{${99 - places}}(e.*)?$`).exec(write(100)) ?? [];
  return down === undefined ? write(places) : down + exponent;
}

function fixed(size: number, places: number): string {
  if (size >= 1e21 || places > MAX_PLACES) throw new ValueError('the number is too long to format');
  return rounded((count) => size.toFixed(count), places);
}

function scientific(size: number, places: number): string {
  return rounded((count) => size.toExponential(count), places).replace(/(?<=e.)(?=\d$)/, '0');
}

function general(size: number, digits: number): string {
  const exponent = Number(size.toExponential(digits - 1).split('e')[1]);
  const text = exponent < -4 || exponent >= digits ? scientific(size, digits - 1) : fixed(size, digits - 1 - exponent);
  return text.includes('.') ? text.replace(/\.?0*(e|$)/, '$1') : text;
}

function digitsOf(given: string, kind: string, precision: number | undefined): { negative: boolean; digits: string } {
  const radix = RADIXES[kind];
  if (radix) {
    const value = radix === 10 ? wholeOf(given) : BigInt.asUintN(64, wholeOf(given));
    const digits = (value < 0n ? -value : value).toString(radix).padStart(precision ?? 0, '0');
    return { negative: value < 0n, digits: kind === 'X' ? digits.toUpperCase() : digits };
  }
  const value = Number(inRange(numberOf(given)));
  const [size, places] = [Math.abs(value), precision ?? 6];
  return {
    negative: value < 0,
    digits: kind === 'f' ? fixed(size, places) : kind === 'e' ? scientific(size, places) : general(size, places || 1),
  };
}

export function format([template = '', ...values]: string[]): string {
  let used = 0;
  return template.replace(FIELD, (field, flags: string, width = '0', places: string | undefined, kind: string) => {
    if (field === '%%') return '%';
    if (!/^[dixXofegs]$/.test(kind)) throw new ValueError(`format has no field ${shown(field)}`);
    const given = values[used++];
    if (given === undefined) throw new ValueError(`format has no value for ${field}`);
    const precision = places === undefined ? undefined : Number(places);

    const { negative, digits } =
      kind === 's' ? { negative: false, digits: given.slice(0, precision) } : digitsOf(given, kind, precision);
    const plus = 'difeg'.includes(kind) ? (['+', ' '].find((flag) => flags.includes(flag)) ?? '') : '';
    const sign = negative ? '-' : plus;
    if (flags.includes('-')) return (sign + digits).padEnd(Number(width));
    return flags.includes('0')
      ? sign + digits.padStart(Number(width) - sign.length, '0')
      : (sign + digits).padStart(Number(width));
  });
}
