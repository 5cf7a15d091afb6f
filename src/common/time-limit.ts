/** Settles like `work`, or rejects with `onTimeout()` when that takes longer than `ms`. */
export async function withTimeLimit<Result>(
  work: Promise<Result>,
  ms: number,
  onTimeout: () => Error,
): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  const expiry = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(onTimeout()), ms);
  });
  try {
    return await Promise.race([work, expiry]);
  } finally {
    clearTimeout(timer);
  }
}

/** Waits for `work` for up to `ms`, and says whether it has settled. */
export function settlesWithin(work: Promise<unknown>, ms: number): Promise<boolean> {
  return withTimeLimit(work.catch(ignore), ms, () => new Error('Still running.')).then(
    () => true,
    () => false,
  );
}

export function ignore(): void {}
