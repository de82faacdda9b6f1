import java.util.concurrent.Executors;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.camel.Exchange;
import org.apache.camel.ProducerTemplate;
import org.apache.camel.builder.RouteBuilder;
import org.apache.camel.impl.DefaultCamelContext;
import org.apache.camel.processor.aggregate.OptimisticLockRetryPolicy;
import org.apache.camel.processor.aggregate.jdbc.PostgresAggregationRepository;
import org.springframework.jdbc.core.JdbcTemplate;
import org.springframework.jdbc.datasource.DataSourceTransactionManager;

/**
 * Camel's Postgres aggregator with optimistic locking, fed by four threads, with no broker.
 * Usage: CamelAggregator KEYS MESSAGES. It warms up on as many messages as it then measures.
 */
public final class CamelAggregator {
  static final int GROUP_SIZE = 10;
  static final int WRITERS = 4;
  static final AtomicLong DELIVERED = new AtomicLong();

  public static void main(String[] args) throws Exception {
    int keys = Integer.parseInt(args[0]);
    int count = Integer.parseInt(args[1]);
    var producer = start();
    for (var round : new String[] {"warm-up", "measured"}) play(producer, round, keys, count);
    System.exit(0);
  }

  static ProducerTemplate start() throws Exception {
    var database = Stages.database();
    for (var table : new String[] {"peer_groups", "peer_groups_completed"}) {
      new JdbcTemplate(database).execute("drop table if exists " + table + "; create table " + table
          + " (id varchar(255) primary key, exchange bytea not null, version bigint not null)");
    }
    var transactions = new DataSourceTransactionManager(database);
    var context = new DefaultCamelContext();
    context.addRoutes(new RouteBuilder() {
      @Override public void configure() {
        from("direct:in")
            .aggregate(header("key"), CamelAggregator::join)
            .aggregationRepository(new PostgresAggregationRepository(transactions, "peer_groups", database))
            .optimisticLocking()
            .optimisticLockRetryPolicy(new OptimisticLockRetryPolicy().retryDelay(1).maximumRetryDelay(20))
            .completionSize(GROUP_SIZE)
            .process(done -> DELIVERED.addAndGet(textOf(done).split(",").length));
      }
    });
    context.start();
    return context.createProducerTemplate();
  }

  static void play(ProducerTemplate producer, String round, int keys, int count) throws Exception {
    DELIVERED.set(0);
    var writers = Executors.newFixedThreadPool(WRITERS);
    long startNanos = System.nanoTime();
    for (int i = 0; i < count; i++) {
      int n = i;
      writers.execute(() -> producer.sendBodyAndHeader("direct:in", "o-" + n, "key", round + n % keys));
    }
    writers.shutdown();
    writers.awaitTermination(10, TimeUnit.MINUTES);
    double seconds = (System.nanoTime() - startNanos) / 1e9;
    // The last aggregates are delivered by a thread of Camel's own, outside the time measured.
    Thread.sleep(500);
    System.out.printf(
        "%s: %d keys, %.0f messages/s, %d of %d delivered%n", round, keys, count / seconds, DELIVERED.get(), count);
  }

  static Exchange join(Exchange group, Exchange next) {
    if (group == null) return next;
    group.getMessage().setBody(textOf(group) + "," + textOf(next));
    return group;
  }

  static String textOf(Exchange exchange) {
    return exchange.getMessage().getBody(String.class);
  }
}
