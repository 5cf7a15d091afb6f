package idgen.migrations;

import idgen.Writer;
import java.nio.file.Path;
import java.sql.Connection;
import java.sql.DriverManager;
import liquibase.Liquibase;
import liquibase.database.jvm.JdbcConnection;
import liquibase.resource.DirectoryResourceAccessor;
import org.flywaydb.core.Flyway;

/** Flyway and Liquibase with their defaults. The words are: command, URL, user, password, path. */
public class Tools extends Writer {
  public static void main(String[] arguments) throws Exception {
    new Tools().serve();
  }

  @Override
  protected Object run(String[] words) throws Exception {
    if (words[0].equals("flyway")) {
      return Flyway.configure()
          .dataSource(words[1], words[2], words[3])
          .locations("filesystem:" + words[4])
          .load()
          .migrate()
          .migrationsExecuted;
    }
    Path file = Path.of(words[4]);
    try (Connection connection = DriverManager.getConnection(words[1], words[2], words[3])) {
      var liquibase =
          new Liquibase(
              file.getFileName().toString(),
              new DirectoryResourceAccessor(file.getParent()),
              new JdbcConnection(connection));
      int changesets = liquibase.getDatabaseChangeLog().getChangeSets().size();
      if (words[0].equals("rollback")) liquibase.rollback(changesets, "");
      else liquibase.update("");
      return changesets;
    }
  }
}
