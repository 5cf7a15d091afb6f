// There are no sequences: a table of one row stands in.
export const native = { auto: 'identity' } as const;
