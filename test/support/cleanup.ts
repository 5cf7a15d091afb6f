const pending: (() => unknown)[] = [];

/** Runs after the current test, in reverse order. */
export function afterTest(cleanup: () => unknown) {
  pending.push(cleanup);
}

export async function cleanUp() {
  while (pending.length > 0) await pending.pop()();
}
