// Compares the public API with the reports in api/. After an intended change: npm run api -- --update
import { join } from 'node:path';
import { Extractor, ExtractorConfig, ExtractorLogLevel } from '@microsoft/api-extractor';
import { buildLibrary } from './lib/build.js';
import { main, root } from './lib/project.js';

const ENTRY_POINTS = ['index', 'standalone', 'terminus', 'otel', 'testing'];

/** @param {string} entry */
function matchesReport(entry) {
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: join(root, 'package.json'),
    configObject: {
      projectFolder: root,
      mainEntryPointFilePath: join(root, `dist/esm/${entry}.d.ts`),
      newlineKind: 'lf',
      compiler: {
        overrideTsconfig: {
          compilerOptions: {
            module: 'nodenext',
            target: 'es2022',
            skipLibCheck: true,
            types: ['node'],
          },
          files: [`dist/esm/${entry}.d.ts`],
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: entry,
        reportFolder: join(root, 'api'),
        reportTempFolder: join(root, '.data/api'),
        includeForgottenExports: true,
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: ExtractorLogLevel.None } },
        tsdocMessageReporting: { default: { logLevel: ExtractorLogLevel.None } },
      },
    },
  });
  return Extractor.invoke(config, {
    localBuild: process.argv.includes('--update'),
    printApiReportDiff: true,
  }).succeeded;
}

await main(async () => {
  if (!process.env.SKIP_BUILD) await buildLibrary();
  if (!ENTRY_POINTS.map(matchesReport).every(Boolean))
    throw new Error(
      'The public API has changed. If that is intended, run: npm run api -- --update',
    );
});
