;;; Differentiates x^12, written as a product, seven times without simplifying, and evaluates the
;;; results at 2 and at 0.5.
(define (derive e)
  (cond ((eq? e 'x) 1)
        ((number? e) 0)
        ((eq? (car e) '+) `(+ ,(derive (cadr e)) ,(derive (caddr e))))
        (else `(+ (* ,(derive (cadr e)) ,(caddr e)) (* ,(cadr e) ,(derive (caddr e)))))))

(define (value e x)
  (cond ((eq? e 'x) x)
        ((number? e) e)
        (else ((if (eq? (car e) '+) + *) (value (cadr e) x) (value (caddr e) x)))))

(define (power n) (if (= n 1) 'x `(* ,(power (quotient n 2)) ,(power (- n (quotient n 2))))))

(do ((n 0 (+ n 1)) (e (power 12) (derive e))) ((= n 8))
  (write (list n (value e 2) (value e 0.5)))
  (newline))
