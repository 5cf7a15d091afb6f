package idgen.spring;

import idgen.AutoItem;
import idgen.Item;
import idgen.SequenceItem;
import idgen.TableItem;
import idgen.Writer;
import java.util.List;
import java.util.Map;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.AutoConfigurationPackage;
import org.springframework.boot.autoconfigure.SpringBootApplication;
import org.springframework.context.ApplicationContext;
import org.springframework.data.jpa.repository.JpaRepository;
import org.springframework.data.repository.support.Repositories;

/** Spring Data JPA with no setting but its data source. */
@SpringBootApplication
@AutoConfigurationPackage(basePackages = "idgen")
public class Application extends Writer {
  private ApplicationContext context;

  public static void main(String[] arguments) throws Exception {
    new Application().serve();
  }

  @Override
  protected void connect(String unit, Map<String, String> settings) {
    if (context == null) context = SpringApplication.run(Application.class);
  }

  @Override
  @SuppressWarnings("unchecked")
  protected void store(List<Item> items) {
    var repository = new Repositories(context).getRepositoryFor(items.get(0).getClass());
    ((JpaRepository<Item, Long>) repository.orElseThrow()).saveAll(items);
  }
}

interface SequenceItems extends JpaRepository<SequenceItem, Long> {}

interface TableItems extends JpaRepository<TableItem, Long> {}

interface AutoItems extends JpaRepository<AutoItem, Long> {}
