package idgen;

import jakarta.persistence.EntityManager;
import jakarta.persistence.EntityManagerFactory;
import jakarta.persistence.Persistence;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import java.util.logging.LogManager;

/** Reads one command from each line, its words split by tabs, and answers with one line. */
public class Writer {
  protected EntityManagerFactory factory;

  public static void main(String[] arguments) throws Exception {
    new Writer().serve();
  }

  public void serve() throws Exception {
    PrintStream answers = System.out;
    System.setOut(System.err);
    LogManager.getLogManager().reset();
    BufferedReader commands = new BufferedReader(new InputStreamReader(System.in));
    for (String line = commands.readLine(); line != null; line = commands.readLine()) {
      try {
        answers.println("ok " + run(line.split("\t")));
      } catch (Exception error) {
        answers.println("error " + describe(error));
      }
    }
    System.exit(0);
  }

  protected Object run(String[] words) throws Exception {
    return switch (words[0]) {
      case "open" -> open(words);
      case "insert" -> insert(words[1], Integer.parseInt(words[2]));
      case "find" -> find(UUID.fromString(words[1]));
      case "close" -> close();
      default -> throw new IllegalArgumentException("There is no command " + words[0]);
    };
  }

  private Object open(String[] words) {
    close();
    Map<String, String> settings = new HashMap<>();
    for (int index = 2; index < words.length; index++) {
      String[] pair = words[index].split("=", 2);
      settings.put(pair[0], pair[1]);
    }
    connect(words[1], settings);
    return List.of();
  }

  protected void connect(String unit, Map<String, String> settings) {
    factory = Persistence.createEntityManagerFactory(unit, settings);
    // EclipseLink connects, and makes its schema, only now.
    factory.createEntityManager().close();
  }

  private Object insert(String entity, int count) throws Exception {
    List<Item> items = new ArrayList<>();
    for (int index = 0; index < count; index++) {
      items.add((Item) Class.forName("idgen." + entity).getConstructor().newInstance());
    }
    store(items);
    return items.stream().map(item -> quoted(item.id())).toList();
  }

  protected void store(List<Item> items) {
    EntityManager manager = factory.createEntityManager();
    try {
      manager.getTransaction().begin();
      items.forEach(manager::persist);
      manager.getTransaction().commit();
    } finally {
      if (manager.getTransaction().isActive()) manager.getTransaction().rollback();
      manager.close();
    }
  }

  private Object find(UUID id) {
    EntityManager manager = factory.createEntityManager();
    try {
      return quoted(manager.find(UuidItem.class, id).writer);
    } finally {
      manager.close();
    }
  }

  private Object close() {
    if (factory != null) factory.close();
    factory = null;
    return List.of();
  }

  private static String quoted(Object value) {
    return "\"" + value + "\"";
  }

  private static String describe(Throwable error) {
    String text = String.valueOf(error).replaceAll("\\s+", " ");
    return error.getCause() == null ? text : text + " <- " + describe(error.getCause());
  }
}
