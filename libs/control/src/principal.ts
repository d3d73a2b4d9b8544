/** Who is calling. */
export interface Principal {
  name: string;
  role: 'admin' | 'user' | 'viewer' | 'engine';
}
