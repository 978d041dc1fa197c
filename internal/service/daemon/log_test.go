package daemon

import (
	"bufio"
	"encoding/json"
	"os"
	"testing"

	"go.uber.org/zap"
)

func TestALaggingReaderLosesRoutineLinesAndIsTold(t *testing.T) {
	reader, writer, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _, _ = reader.Close(), writer.Close() }()
	const written = 10 * logBacklog
	log := NewLog(writer, zap.InfoLevel)
	for range written {
		log.Info("cycle")
	}
	log.Error("worker died")
	accounted, deaths := 0, 0
	for lines := bufio.NewScanner(reader); (accounted < written || deaths == 0) && lines.Scan(); {
		var entry struct {
			Msg     string
			Dropped int `json:"dropped_lines"`
		}
		if err := json.Unmarshal(lines.Bytes(), &entry); err != nil {
			t.Fatal(err)
		}
		switch accounted += entry.Dropped; entry.Msg {
		case "cycle":
			accounted++
		case "worker died":
			deaths++
		}
		if accounted > written {
			t.Fatalf("%d lines of %d were read or dropped, and %d of them deaths", accounted, written, deaths)
		}
	}
}
