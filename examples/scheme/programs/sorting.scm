;;; Sorts the same numbers twice: through a long-lived hash table of strings and a destructive merge
;;; sort, and through a persistent search tree.
(define numbers
  (do ((i 0 (+ i 1))
       (x 48271 (modulo (* x 48271) 2147483647))
       (out '() (cons (modulo x 1000003) out)))
      ((= i 100000) out)))

(define table (make-vector 40009 '()))
(for-each (lambda (n)
            (let ((key (number->string n)) (i (modulo n 40009)))
              (unless (member key (vector-ref table i)) (vector-set! table i (cons key (vector-ref table i))))))
          numbers)

(define (merge! a b)
  (cond ((null? a) b)
        ((null? b) a)
        ((< (car b) (car a)) (merge! b a))
        (else (set-cdr! a (merge! (cdr a) b)) a)))

(define (merge-all! runs)
  (define (pairs runs)
    (if (or (null? runs) (null? (cdr runs))) runs (cons (merge! (car runs) (cadr runs)) (pairs (cddr runs)))))
  (if (null? (cdr runs)) (car runs) (merge-all! (pairs runs))))

(define sorted (merge-all! (map (lambda (key) (list (string->number key))) (apply append (vector->list table)))))

(define-record-type tree (node left key right) tree? (left left) (key key) (right right))

(define (insert tree n)
  (cond ((not tree) (node #f n #f))
        ((< n (key tree)) (node (insert (left tree) n) (key tree) (right tree)))
        ((> n (key tree)) (node (left tree) (key tree) (insert (right tree) n)))
        (else tree)))

(define (flatten tree rest) (if tree (flatten (left tree) (cons (key tree) (flatten (right tree) rest))) rest))

(write (list (length sorted) (car sorted) (list-ref sorted (quotient (length sorted) 2)) (car (last-pair sorted))))
(newline)
(write (equal? sorted (flatten (do ((in numbers (cdr in)) (tree #f (insert tree (car in)))) ((null? in) tree)) '())))
(newline)
