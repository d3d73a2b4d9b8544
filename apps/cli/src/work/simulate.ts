export function simulate(_f: string, _o: unknown): void {}
