import type { Readable } from 'node:stream';
import { BadRequestException, PayloadTooLargeException } from '@nestjs/common';
import { plainToInstance } from 'class-transformer';
import { validateSync } from 'class-validator';

const MAX_BYTES = 100 * 2 ** 20;
const MAX_LINE_BYTES = 64 * 2 ** 10;
const NEWLINE = 0x0a;

/** Reads one checked object from each line of an upload. Empty lines are skipped. */
export async function* readNdjson<Row extends object>(
  upload: Readable,
  Dto: new () => Row,
): AsyncGenerator<Row> {
  // It drops a byte order mark.
  const decoder = new TextDecoder('utf-8', { fatal: true });
  let number = 0;
  for await (const line of linesOf(upload)) {
    number++;
    let row: Row;
    try {
      if (line.length > MAX_LINE_BYTES) throw new Error('it is longer than 64 KB');
      const text = decoder.decode(line).trim();
      if (text === '') continue;
      row = checked(JSON.parse(text), Dto);
    } catch (error) {
      throw new BadRequestException(
        `Line ${number}: ${(error as Error).message}. Each line must be one JSON object in UTF-8. Nothing was stored.`,
      );
    }
    yield row;
  }
}

async function* linesOf(upload: Readable): AsyncGenerator<Buffer> {
  let rest = Buffer.alloc(0);
  let bytes = 0;
  try {
    // Destroying the request would cut off the answer too.
    for await (const chunk of upload.iterator({
      destroyOnReturn: false,
    }) as AsyncIterable<Buffer>) {
      if ((bytes += chunk.length) > MAX_BYTES)
        throw new PayloadTooLargeException(
          'The upload is over 100 MB. Split it. Nothing was stored.',
        );
      rest = Buffer.concat([rest, chunk]);
      for (let end = rest.indexOf(NEWLINE); end >= 0; end = rest.indexOf(NEWLINE)) {
        yield rest.subarray(0, end);
        rest = rest.subarray(end + 1);
      }
      if (rest.length > MAX_LINE_BYTES) break;
    }
    yield rest;
  } finally {
    upload.resume();
  }
}

function checked<Row extends object>(value: unknown, Dto: new () => Row): Row {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw new Error('it is no object');
  const row = plainToInstance(Dto, value);
  const [fault] = validateSync(row, { whitelist: true, forbidNonWhitelisted: true });
  if (fault) throw new Error(Object.values(fault.constraints ?? {}).join(', '));
  return row;
}
