import java.util.HashMap;
import java.util.Map;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringSerializer;

/** Sends COUNT records in large batches with each codec, through Kafka's own client: SERVERS TOPIC COUNT CODEC... */
public class Produce {
  public static void main(String[] args) {
    for (int index = 3; index < args.length; index++) {
      String codec = args[index];
      Map<String, Object> settings = new HashMap<>();
      settings.put("bootstrap.servers", args[0]);
      settings.put("compression.type", codec);
      settings.put("batch.size", 900_000);
      settings.put("linger.ms", 5000);
      try (var producer = new KafkaProducer<>(settings, new StringSerializer(), new StringSerializer())) {
        for (int number = 0; number < Integer.parseInt(args[2]); number++) {
          producer.send(new ProducerRecord<>(args[1], "clé-" + number % 97, codec + " order " + number));
        }
      }
    }
  }
}
