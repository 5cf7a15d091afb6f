/** The text of each statement that the data source's own connections send from now on. */
export function statementsOf(ds) {
  const statements: string[] = [];
  ds.subscribers.push({ beforeQuery: ({ query }) => void statements.push(query) });
  return statements;
}
