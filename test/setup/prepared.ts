/** What the global setup has left in a variable. It throws the setup's own error if that part failed. */
export function prepared(variable) {
  const value = JSON.parse(process.env[variable]);
  if (value.failure) throw new Error(value.failure);
  return value;
}
