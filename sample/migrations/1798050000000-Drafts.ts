import type { MigrationInterface, QueryRunner } from 'typeorm';

export class Drafts1798050000000 implements MigrationInterface {
  name = 'Drafts1798050000000';

  async up(queryRunner: QueryRunner): Promise<void> {
    await queryRunner.query(`ALTER TABLE "invoice" ADD "isDraft" boolean NOT NULL DEFAULT false`);
    await queryRunner.query(`ALTER TABLE "invoice" ALTER COLUMN "number" DROP NOT NULL`);
  }

  // Fails while there are drafts, so that none is lost.
  async down(queryRunner: QueryRunner): Promise<void> {
    await queryRunner.query(`ALTER TABLE "invoice" ALTER COLUMN "number" SET NOT NULL`);
    await queryRunner.query(`ALTER TABLE "invoice" DROP COLUMN "isDraft"`);
  }
}
