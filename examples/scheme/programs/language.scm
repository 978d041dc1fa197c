;;; A check of each part of the language. It prints only the count, unless one fails.
(import (scheme base) (scheme write))

(define checks 0)
(define-macro (check form expected)
  `(let ((got ,form))
     (set! checks (+ checks 1))
     (unless (equal? got ',expected) (error "wrong result:" ',form got))))

(define (written x) (let ((port (open-output-string))) (write x port) (get-output-string port)))
(define (parsed text) (read (open-input-string text)))

(check (let* ((x 2) (y (* x x))) (letrec ((f (lambda (n) (if (= n 0) y (f (- n 1)))))) (f 3))) 4)
(check (let loop ((i 0)) (if (< i 3000000) (loop (+ i 1)) i)) 3000000)
(check (let deep ((n 500000)) (if (= n 0) 0 (+ 1 (deep (- n 1))))) 500000)
(check (do ((v (make-vector 3)) (i 0 (+ i 1))) ((= i 3) v) (vector-set! v i (* i i))) #(0 1 4))
(check (list (case 3 ((1 2) 'low) ((3) 'mid) (else 'high)) (cond ((assv 2 '((2 . b))) => cdr)) (and) (or)) (mid b #t #f))
(check (let ((list '(2 3)) (when 1)) `(,when ,@list . #(a ,when))) (1 2 3 . #(a 1)))
(check ((lambda (a . rest) (define (f) (g)) (define (g) rest) (f)) 1 2 3) (2 3))
(check (apply map list '((1 2) (3 4))) ((1 3) (2 4)))
(check (let-values (((a b) (values 1 2)) ((c) (values 3))) (list a b c)) (1 2 3))
(check ((case-lambda ((a) 'one) ((a . b) 'more)) 1 2) more)
(check (let* ((n 0) (p (delay (begin (set! n (+ n 1)) n)))) (force p) (force p)) 1)

(check (+ 1 (call/cc (lambda (k) (for-each (lambda (x) (if (> x 2) (k x))) '(1 2 3 4)) 0))) 4)
(check (let ((trail '()))
         (call/cc (lambda (k) (dynamic-wind list (lambda () (k 1)) (lambda () (set! trail '(out))))))
         trail)
       (out))
(check (guard (e ((symbol? e) e) (else (error-object-irritants e))) (error "no" 1 2)) (1 2))

(check (list (quotient -7 2) (remainder -7 2) (modulo -7 2) (/ 6 3) (/ 1 4) (- 5) (expt 2 61)) (-3 -1 1 2 0.25 -5 2305843009213693952))
(check (list (sqrt 16) (sqrt 2.25) (round 2.5) (exact (floor 3.7)) (max 1 2.0) (gcd 12 18) (exact? (* 4611686018427387903 2))) (4 1.5 2.0 3 2.0 6 #f))
(check (list (number->string 0.1) (number->string 255 16) (number->string 100.0) (string->number "1e3") (string->number "x")) ("0.1" "ff" "100.0" 1000.0 #f))

(check (string-append (substring "hello" 1 3) (string #\!) (symbol->string 'x)) "el!x")
(check (list (string<? "a" "ab") (char-upcase #\a) (eq? (string->symbol "car") 'car)) (#t #\A #t))
(check (written (parsed "(a \"b\\n\" #\\space #(1 .5) #| c |# #;d . e)")) "(a \"b\\n\" #\\space #(1 0.5) . e)")

(define-record-type point (make-point x y) point? (x point-x set-point-x!) (y point-y))
(check (let ((p (make-point 1 2))) (set-point-x! p 5) (list (point? p) (point? 1) (point-x p) (point-y p))) (#t #f 5 2))

(check (let* ((key (list 1)) (before (eq-hash key))) (gc) (= before (eq-hash key))) #t)
(check (let ((kept (string->symbol "kept-symbol")))
         (do ((i 0 (+ i 1))) ((= i 100000)) (string->symbol (string-append "s" (number->string i))))
         (gc)
         (list (< (symbol-count) 1000) (eq? kept (string->symbol "kept-symbol"))))
       (#t #t))

(define (append a b) 'mine)
(check (list (append 1 2) (vector-append #(1) #(2))) (mine #(1 2)))

(display checks)
(display " checks passed")
(newline)
