import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.Base64;
import oracle.dbtools.parser.plsql.SyntaxError;

/** Answers each line, a statement in Base64, with where SQLcl's parser stops in it, or null. */
public class Parser {
  public static void main(String[] arguments) throws Exception {
    var lines = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = lines.readLine()) != null; ) {
      var sql = new String(Base64.getDecoder().decode(line), StandardCharsets.UTF_8);
      SyntaxError error = SyntaxError.checkSQLStatementSyntax(sql);
      System.out.println("ok " + (error == null ? null : "\"" + error.line + ":" + error.offset + "\""));
    }
  }
}
