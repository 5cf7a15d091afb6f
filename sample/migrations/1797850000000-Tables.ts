import type { MigrationInterface, QueryRunner } from "typeorm";

export class Tables1797850000000 implements MigrationInterface {
    name = 'Tables1797850000000'

    public async up(queryRunner: QueryRunner): Promise<void> {
        await queryRunner.query(`
            CREATE TABLE "customer" (
                "id" character varying NOT NULL,
                "name" character varying NOT NULL,
                CONSTRAINT "PK_a7a13f4cacb744524e44dfdad32" PRIMARY KEY ("id")
            )
        `);
        await queryRunner.query(`
            CREATE TABLE "driver" (
                "id" integer NOT NULL,
                "name" character varying NOT NULL,
                CONSTRAINT "PK_61de71a8d217d585ecd5ee3d065" PRIMARY KEY ("id")
            )
        `);
        await queryRunner.query(`
            CREATE TABLE "invoice" (
                "id" integer NOT NULL,
                "number" character varying NOT NULL,
                "tenant" character varying NOT NULL,
                "issuedOn" date NOT NULL,
                "amountCents" integer NOT NULL,
                CONSTRAINT "UQ_7551978fde8ccf07102933649f4" UNIQUE ("tenant", "number"),
                CONSTRAINT "PK_15d25c200d9bcd8a33f698daf18" PRIMARY KEY ("id")
            )
        `);
        await queryRunner.query(`
            CREATE TABLE "part" (
                "id" integer NOT NULL,
                "sku" character varying NOT NULL,
                "category" character varying NOT NULL,
                CONSTRAINT "UQ_ac4265e9c4ebcc156515fb6b3db" UNIQUE ("sku"),
                CONSTRAINT "PK_58888debdf048d2dfe459aa59da" PRIMARY KEY ("id")
            )
        `);
        await queryRunner.query(`
            CREATE TABLE "ticket" (
                "id" integer NOT NULL,
                "number" character varying NOT NULL,
                "subject" character varying NOT NULL,
                CONSTRAINT "UQ_a8d5171cdff59b4d6fc2c6d092e" UNIQUE ("number"),
                CONSTRAINT "PK_d9a0835407701eb86f874474b7c" PRIMARY KEY ("id")
            )
        `);
        await queryRunner.query(`
            CREATE TABLE "trip" (
                "id" uuid NOT NULL,
                "destination" character varying NOT NULL,
                "bookedAt" TIMESTAMP WITH TIME ZONE NOT NULL,
                CONSTRAINT "PK_714c23d558208081dbccb9d9268" PRIMARY KEY ("id")
            )
        `);
        await queryRunner.query(`
            CREATE TABLE "vehicle" (
                "id" integer NOT NULL,
                "plate" character varying NOT NULL,
                CONSTRAINT "PK_187fa17ba39d367e5604b3d1ec9" PRIMARY KEY ("id")
            )
        `);
    }

    public async down(queryRunner: QueryRunner): Promise<void> {
        await queryRunner.query(`
            DROP TABLE "vehicle"
        `);
        await queryRunner.query(`
            DROP TABLE "trip"
        `);
        await queryRunner.query(`
            DROP TABLE "ticket"
        `);
        await queryRunner.query(`
            DROP TABLE "part"
        `);
        await queryRunner.query(`
            DROP TABLE "invoice"
        `);
        await queryRunner.query(`
            DROP TABLE "driver"
        `);
        await queryRunner.query(`
            DROP TABLE "customer"
        `);
    }

}
