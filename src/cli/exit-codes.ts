export const EXIT = { ok: 0, problem: 1, mistake: 2, database: 3 } as const;

export type ExitCode = (typeof EXIT)[keyof typeof EXIT];
