import type { QueryRunner } from 'typeorm';
import { IdGenError, messageOf } from '../common/errors.js';
import { applyLinear } from '../common/integers.js';
import type { IdGenLogger } from '../common/logger.js';
import { Problems } from '../common/problems.js';
import { ignore } from '../common/time-limit.js';
import type { CounterPlan } from '../generators/counter/counter-catalog.js';
import type { Settings } from '../planning/settings.js';
import { exclusively, SCHEMA_TIMEOUT_MS } from '../storage/database.js';
import { readTogether } from '../storage/sql/batched-reads.js';
import { runScript } from '../storage/sql/statements.js';
import type { OwnTable } from '../storage/tables/own-table.js';
import { DriftCheck } from './drift-check.js';
import { findHandover, ownershipSql, returnedColumns } from './handover.js';
import { defuseFreshCounter } from './hazards.js';
import type { Ledger } from './ledger.js';
import { raiseAbove } from './position.js';
import { recordCounterSql, type Review, reviewCounter, script } from './review.js';
import { describeRivals } from './rival-counters.js';
import { needsLedger, type SchemaModel, track, type Tracked } from './schema-model.js';

type Work<Result> = (runner: QueryRunner) => Promise<Result>;

/** Checks the database against the mapping at start-up, and creates what it may. */
export class SchemaSetup {
  private readonly creates: boolean;
  private readonly drift: DriftCheck;
  private timeoutMs = SCHEMA_TIMEOUT_MS;
  private checksDrift = false;

  constructor(
    private readonly model: SchemaModel,
    private readonly settings: Settings,
    private readonly logger: IdGenLogger,
  ) {
    this.creates = settings.schema === 'create';
    this.drift = new DriftCheck(model, settings, logger, (purpose, work) =>
      this.query(purpose, work),
    );
  }

  /** Adds to `problems`, and changes nothing while there are any. */
  async run(problems: Problems): Promise<void> {
    const { model } = this;
    if (this.settings.schema === 'none') return this.defer();
    for (const { counter } of model.counters) counter.pendingChecks = undefined;
    const reviews = await this.review(model.counters);
    for (const review of reviews) this.report(review, problems);
    await this.provideTables(problems);
    for (const counts of model.ownCounts)
      await this.query(`check ${counts.name}`, (runner) => counts.check(runner, problems));
    if (problems.isEmpty) {
      for (const review of reviews) await this.settle(review, problems);
      await this.handOverColumns();
    }
    const faulty = new Set(
      reviews
        .filter(({ verdict }) => verdict === 'changed' || verdict === 'unusable')
        .map(({ plan }) => plan),
    );
    await this.drift.checkPositions(
      model.tracked.filter(({ plan }) => !faulty.has(plan!)),
      problems,
    );
    for (const counts of model.ownCounts) await this.drift.checkCounts(counts, problems);
  }

  /** Defers each counter's checks to its first use. A write then waits for them, so `timeoutMs` applies. */
  defer({ checksDrift }: { checksDrift: boolean } = { checksDrift: false }): void {
    this.checksDrift = checksDrift;
    this.timeoutMs = this.settings.timeoutMs;
    const { counters, supportTables, ledger } = this.model;
    for (const plan of counters)
      plan.counter.pendingChecks = (runner) =>
        runner ? this.isFit(runner, plan) : this.checkOnFirstUse(plan);
    if (!this.creates) return;
    for (const table of [ledger, ...supportTables.map((support) => support.table)])
      table.pendingChecks = () => this.create(table);
  }

  private async isFit(runner: QueryRunner, plan: CounterPlan): Promise<boolean> {
    const { verdict } = await reviewCounter(
      this.model,
      runner,
      plan,
      await this.model.ledger.read(runner),
      false,
    );
    return !plan.spec.hazard && (verdict === 'ready' || verdict === 'unrecorded');
  }

  private async checkOnFirstUse(plan: CounterPlan): Promise<boolean> {
    if (plan.spec.kind !== 'identity') await this.model.ledger.prepare();
    const review = (await this.review([plan]))[0]!;
    if (this.blocks(review))
      throw new IdGenError(
        review.state.status === 'missing' ? 'COUNTER_MISSING' : 'COUNTER_MISMATCH',
        `${plan.users.join(', ')}: ${review.causeAndFix}`,
      );
    const problems = new Problems();
    await this.settle(review, problems);
    const tracked = track(plan);
    await this.query(`hand columns over to ${tracked.name}`, (runner) =>
      this.handOver(runner, [tracked]),
    );
    if (this.checksDrift) await this.drift.checkPositions([tracked], problems);
    problems.throwIfAny();
    return true;
  }

  private async review(plans: readonly CounterPlan[]): Promise<Review[]> {
    if (plans.length === 0) return [];
    return this.query('check the counters', async (runner) => {
      const ledger = await this.model.ledger.read(runner);
      return this.readAll(runner, plans, (reader, plan) =>
        reviewCounter(this.model, reader, plan, ledger, !!ledger),
      );
    });
  }

  private blocks({ verdict, isBlind }: Review): boolean {
    return (
      !!isBlind ||
      verdict === 'unusable' ||
      verdict === 'changed' ||
      (verdict === 'missing' && !this.creates)
    );
  }

  private report(review: Review, problems: Problems): void {
    if (this.blocks(review)) problems.add(review.plan.users.join(', '), review.causeAndFix!);
  }

  private async provideTables(problems: Problems): Promise<void> {
    const { supportTables, ledger } = this.model;
    const wanted: { kind: string; table: OwnTable; isTransactional?: boolean }[] = [
      ...supportTables,
      ...(this.creates && needsLedger(this.model) ? [{ kind: 'counter', table: ledger }] : []),
    ];
    for (const { kind, table, isTransactional } of wanted) {
      table.pendingChecks = undefined;
      const subject = `${kind} generators`;
      if (!(await this.query(`check table ${table.label}`, (runner) => table.exists(runner)))) {
        if (!this.creates)
          problems.add(
            subject,
            `table ${table.label} does not exist. Set schema: 'create', run "nestjs-idgen migration", or run:\n${script(table.createSql())}`,
          );
        else if (problems.isEmpty) await this.create(table);
        continue;
      }
      const storage = await this.query(`check table ${table.label}`, (runner) =>
        table.weakStorage(runner),
      );
      const fault = storage && `table ${table.label} ${storage.causeAndFix}`;
      if (fault && table !== ledger && (storage.isVolatile || isTransactional))
        problems.add(subject, fault);
      else if (fault) this.logger.warn(`${subject}: ${fault}`);
    }
  }

  private create(table: OwnTable): Promise<void> {
    const redo = async (runner: QueryRunner): Promise<void> => {
      if (!(await table.exists(runner))) await runScript(runner, table.createSql());
    };
    return this.locked(`create table ${table.label}`, async (runner) => {
      await redo(runner);
      this.model.database.session.keep(table, { redo, lost: ignore });
    });
  }

  /** Creates, repairs and records a counter as needed. Only for a review that `blocks` has let through. */
  private async settle({ plan, verdict, rivals }: Review, problems: Problems): Promise<void> {
    const { spec, users } = plan;
    const label = `${spec.kind} ${spec.name}`;
    if (rivals && [...rivals.similar, ...rivals.shared, ...rivals.unused].length > 0)
      this.logger.warn(`${users.join(', ')}: ${label} is being created. ${describeRivals(rivals)}`);
    try {
      if (verdict !== 'ready' && verdict !== 'unrecorded') {
        const review = await this.locked(`prepare ${label}`, (runner) => this.repair(runner, plan));
        this.report(review, problems);
        if (this.blocks(review)) return;
        if (review.verdict === 'missing-row')
          return problems.add(
            users.join(', '),
            `the row of ${label} cannot be seen after it was added. Look for a policy or a trigger on its table.`,
          );
      }
      if (verdict !== 'ready') await this.note(() => recordCounterSql(this.model, plan));
      const hazard =
        spec.hazard &&
        (await this.locked(`prepare ${label}`, (runner) => defuseFreshCounter(runner, plan)));
      if (hazard) problems.add(users.join(', '), hazard);
    } catch (error) {
      if (this.settings.schema === 'none') throw error;
      problems.add(users.join(', '), messageOf(error));
    }
  }

  /** Reviews the counter again under the schema lock, since another instance may have repaired it first. */
  private async repair(runner: QueryRunner, plan: CounterPlan): Promise<Review> {
    const { model } = this;
    const ledger = await model.ledger.read(runner);
    const review = await reviewCounter(model, runner, plan, ledger, this.creates, true);
    const { verdict, state, move, up } = review;
    if (verdict === 'altered' && state.status === 'ready') {
      const position = state.position ?? (await plan.store.fetch(runner, 1))[0]!;
      await plan.store.advance(runner, applyLinear(move!, position));
    } else if (state.status === 'missing' && !this.blocks(review)) {
      await runScript(runner, up);
      model.database.session.keep(plan, { redo: (again) => runScript(again, up), lost: ignore });
      this.logger.log(`Created ${plan.spec.kind} ${plan.spec.name}.`);
      return reviewCounter(model, runner, plan, undefined, false);
    }
    return review;
  }

  private async handOverColumns(): Promise<void> {
    const { model } = this;
    await this.query('hand columns over to their counters', async (runner) => {
      const ledger = await model.ledger.read(runner);
      await this.handOver(
        runner,
        [...model.tracked, ...(ledger ? returnedColumns(model, ledger) : [])],
        ledger,
      );
    });
    await this.note((ledger) => ownershipSql(model, ledger));
  }

  private async handOver(
    runner: QueryRunner,
    counters: readonly Tracked[],
    ledger?: Ledger,
  ): Promise<void> {
    const ids = await this.readAll(runner, counters, (reader, tracked) =>
      findHandover(this.model, reader, tracked, ledger),
    );
    for (const [index, tracked] of counters.entries())
      await raiseAbove(this.model, runner, tracked, ids[index]);
  }

  /** Writes to the ledger if it exists. A failure only warns: a role may use the counters without that right. */
  private async note(statements: (ledger: Ledger) => string[]): Promise<void> {
    const { ledger: table, database } = this.model;
    await this.query(`write to ${table.label}`, async (runner) => {
      const ledger = await table.read(runner);
      if (ledger) await runScript(runner, statements(ledger));
    }).catch(
      (error: Error) =>
        database.dialect.classify(error.cause) === 'duplicate' || this.logger.warn(error.message),
    );
  }

  private readAll<Item, Result>(
    runner: QueryRunner,
    items: readonly Item[],
    read: (runner: QueryRunner, item: Item) => Promise<Result>,
  ): Promise<Result[]> {
    return readTogether(this.model.database.dialect.syntax, runner, items, read);
  }

  private query<Result>(purpose: string, work: Work<Result>): Promise<Result> {
    return this.model.database.session.run(purpose, work, this.timeoutMs);
  }

  private locked<Result>(purpose: string, work: Work<Result>): Promise<Result> {
    return this.query(purpose, (runner) =>
      exclusively(this.model.database.dialect, runner, () => work(runner)),
    );
  }
}
