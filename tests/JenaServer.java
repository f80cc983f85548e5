// A SPARQL endpoint on loopback over Jena's TDB2, which is the store that Fuseki uses by default.
// Run from source: java -cp JARS JenaServer.java PORT

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Executors;
import org.apache.jena.query.Dataset;
import org.apache.jena.query.Query;
import org.apache.jena.query.QueryExecution;
import org.apache.jena.query.QueryExecutionFactory;
import org.apache.jena.query.QueryFactory;
import org.apache.jena.query.ResultSetFormatter;
import org.apache.jena.query.Syntax;
import org.apache.jena.riot.Lang;
import org.apache.jena.riot.RDFParser;
import org.apache.jena.sparql.core.DatasetDescription;
import org.apache.jena.sparql.core.DynamicDatasets;
import org.apache.jena.system.Txn;
import org.apache.jena.tdb2.TDB2Factory;

public class JenaServer {
    static final Dataset store = TDB2Factory.createDataset();

    interface Route {
        byte[] reply(HttpExchange exchange) throws IOException;
    }

    public static void main(String[] arguments) throws IOException {
        System.setProperty("sun.net.httpserver.nodelay", "true");
        var address = new InetSocketAddress("127.0.0.1", Integer.parseInt(arguments[0]));
        var server = HttpServer.create(address, 0);
        server.createContext("/store", exchange -> serve(exchange, JenaServer::load));
        server.createContext("/query", exchange -> serve(exchange, JenaServer::query));
        server.setExecutor(Executors.newFixedThreadPool(4));
        server.start();
    }

    static void serve(HttpExchange exchange, Route route) throws IOException {
        byte[] body;
        int status;
        try {
            body = route.reply(exchange);
            status = body.length == 0 ? 204 : 200;
        } catch (RuntimeException error) {
            body = error.toString().getBytes(StandardCharsets.UTF_8);
            status = 400;
        }
        exchange.sendResponseHeaders(status, body.length == 0 ? -1 : body.length);
        exchange.getResponseBody().write(body);
        exchange.close();
    }

    /** Adds the Turtle of the body to the graph that the URL names. */
    static byte[] load(HttpExchange exchange) {
        String graph = values(exchange.getRequestURI().getRawQuery(), "graph").get(0);
        var parser = RDFParser.source(exchange.getRequestBody()).lang(Lang.TURTLE);
        Txn.executeWrite(store, () -> parser.parse(store.getNamedModel(graph)));
        return new byte[0];
    }

    /** Answers a SELECT or an ASK in JSON. */
    static byte[] query(HttpExchange exchange) throws IOException {
        String body = new String(exchange.getRequestBody().readAllBytes(), StandardCharsets.UTF_8);
        String form = exchange.getRequestURI().getRawQuery() + "&" + body;
        Query query = QueryFactory.create(values(form, "query").get(0), Syntax.syntaxARQ);
        var graphs = DatasetDescription.create(values(form, "default-graph-uri"), List.of());
        var output = new ByteArrayOutputStream();
        Txn.executeRead(store, () -> {
            Dataset data = DynamicDatasets.dynamicDataset(graphs, store, false);
            try (QueryExecution execution = QueryExecutionFactory.create(query, data)) {
                if (query.isAskType()) {
                    ResultSetFormatter.outputAsJSON(output, execution.execAsk());
                } else {
                    ResultSetFormatter.outputAsJSON(output, execution.execSelect());
                }
            }
        });
        return output.toByteArray();
    }

    static List<String> values(String form, String name) {
        var found = new ArrayList<String>();
        for (String pair : form.split("&")) {
            if (pair.startsWith(name + "=")) {
                String value = pair.substring(name.length() + 1);
                found.add(URLDecoder.decode(value, StandardCharsets.UTF_8));
            }
        }
        return found;
    }
}
