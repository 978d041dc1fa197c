;;; Counts the ways to place queens, keeping every partial board of a row in one list.
(define (safe? column board)
  (let next ((board board) (distance 1))
    (or (null? board)
        (and (not (memv (- (car board) column) (list 0 distance (- distance))))
             (next (cdr board) (+ distance 1))))))

(define (extend boards size)
  (let ((longer '()))
    (for-each (lambda (board)
                (do ((column 0 (+ column 1))) ((= column size))
                  (when (safe? column board) (set! longer (cons (cons column board) longer)))))
              boards)
    longer))

(do ((size 6 (+ size 1))) ((> size 10))
  (display (do ((row 0 (+ row 1)) (boards '(()) (extend boards size))) ((= row size) (length boards))))
  (newline))
