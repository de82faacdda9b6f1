import java.net.URI;
import java.util.ArrayList;
import java.util.List;
import org.apache.camel.Exchange;
import org.apache.camel.builder.RouteBuilder;
import org.apache.camel.component.kafka.KafkaConstants;
import org.apache.camel.impl.DefaultCamelContext;
import org.apache.camel.support.DefaultExchange;

/** One stage as a Camel route. Offsets are committed only after the outputs are acknowledged. */
final class CamelKafka {
  static void start(Stages stages, boolean batched, URI broker) throws Exception {
    var brokers = "?brokers=" + broker.getAuthority();
    var source = "kafka:" + stages.input() + brokers + "&groupId=" + stages.input() + "&autoOffsetReset=earliest"
        + "&valueDeserializer=org.apache.kafka.common.serialization.ByteArrayDeserializer&maxPollRecords=1000"
        + (batched ? "&batching=true&pollTimeoutMs=5&consumersCount=2" : "&consumersCount=6");
    var sink = "kafka:" + stages.input() + brokers + "&requestRequiredAcks=all&lingerMs=0&producerBatchSize=262144"
        + "&valueSerializer=org.apache.kafka.common.serialization.ByteArraySerializer&recordMetadata=false";
    var context = new DefaultCamelContext();
    context.addRoutes(new RouteBuilder() {
      @Override public void configure() {
        from(source)
            .process(exchange -> {
              List<?> records = batched ? exchange.getMessage().getBody(List.class) : List.of(exchange);
              var bodies = records.stream().map(record -> ((Exchange) record).getMessage().getBody(byte[].class));
              var orders = Stages.parse(bodies.toList());
              exchange.setProperty("orders", orders);
              // The producer sends each exchange in a list as its own record, and waits for them all.
              var outputs = new ArrayList<Exchange>();
              for (var output : stages.execute(orders)) {
                var record = new DefaultExchange(context);
                record.getMessage().setHeader(KafkaConstants.OVERRIDE_TOPIC, output.queue());
                record.getMessage().setHeader(KafkaConstants.KEY, output.key());
                record.getMessage().setBody(output.body());
                outputs.add(record);
              }
              exchange.getMessage().setBody(outputs);
            })
            .to(sink)
            .process(exchange -> stages.markDone(exchange.getProperty("orders", List.class)));
      }
    });
    context.start();
  }
}
