package daemon

import (
	"bytes"
	"io"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

const (
	logBacklog  = 4096 // lines
	logPatience = time.Second
)

// NewLog returns a log of JSON lines that never waits for its reader. When the reader lags it drops lines,
// those of the level info first, and later says how many. Its Sync waits for a second at most.
func NewLog(out io.Writer, level zapcore.Level) *zap.Logger {
	encoding := zap.NewProductionEncoderConfig()
	encoding.EncodeTime = zapcore.ISO8601TimeEncoder
	encoder := zapcore.NewJSONEncoder(encoding)
	q := &logQueue{lines: make(chan []byte, logBacklog), synced: make(chan struct{}, 1)}
	go q.drain(out, zap.New(zapcore.NewCore(encoder, zapcore.AddSync(out), zap.WarnLevel)))
	routine := zap.LevelEnablerFunc(func(l zapcore.Level) bool { return l >= level && l < zap.WarnLevel })
	return zap.New(zapcore.NewTee(zapcore.NewCore(encoder, zapcore.AddSync(routineLines{q}), routine),
		zapcore.NewCore(encoder, q, max(level, zap.WarnLevel))))
}

type logQueue struct {
	lines   chan []byte // nil asks for a signal on synced
	synced  chan struct{}
	dropped atomic.Uint64
}

// routineLines leaves half of the queue to warnings and errors.
type routineLines struct{ queue *logQueue }

func (r routineLines) Write(line []byte) (int, error) {
	if len(r.queue.lines) >= logBacklog/2 {
		r.queue.dropped.Add(1)
		return len(line), nil
	}
	return r.queue.Write(line)
}

func (q *logQueue) Write(line []byte) (int, error) {
	select {
	case q.lines <- bytes.Clone(line):
	default:
		q.dropped.Add(1)
	}
	return len(line), nil
}

func (q *logQueue) Sync() error {
	deadline := time.After(logPatience)
	select {
	case q.lines <- nil:
	case <-deadline:
		return nil
	}
	select {
	case <-q.synced:
	case <-deadline:
	}
	return nil
}

func (q *logQueue) drain(out io.Writer, direct *zap.Logger) {
	for line := range q.lines {
		if line != nil {
			_, _ = out.Write(line)
		}
		if (line == nil || len(q.lines) == 0) && q.dropped.Load() > 0 {
			direct.Warn("the log's reader lagged", zap.Uint64("dropped_lines", q.dropped.Swap(0)))
		}
		if line == nil && len(q.synced) == 0 {
			q.synced <- struct{}{}
		}
	}
}
