;;; The expander, and the derived forms. Expansions name procedures by value and temporaries by
;;; gensym, so a program's own variables do not capture them.

;;; Up to %expand, only the core forms exist.
(define cadr (lambda (x) (car (cdr x))))
(define cddr (lambda (x) (cdr (cdr x))))
(define caar (lambda (x) (car (car x))))
(define cdar (lambda (x) (cdr (car x))))
(define caddr (lambda (x) (car (cddr x))))
(define %map (lambda (f x) (if (null? x) '() ((lambda (y) (cons y (%map f (cdr x)))) (f (car x))))))
(define %append (lambda (a b) (if (null? a) b (cons (car a) (%append (cdr a) b)))))
(define memq (lambda (x in) (if (null? in) #f (if (eq? x (car in)) in (memq x (cdr in))))))
(define assq (lambda (x in) (if (null? in) #f (if (eq? x (caar in)) (car in) (assq x (cdr in))))))
(define %flat (lambda (names) (if (pair? names) (cons (car names) (%flat (cdr names))) (if (null? names) '() (list names)))))
(define %form? (lambda (keyword x) (if (pair? x) (eq? (car x) keyword) #f)))

(define %macros '())
(define %define-macro! (lambda (name rewrite) (set! %macros (cons (cons name rewrite) %macros))))

;; Rewrites a form until its head is no macro. `bound` lists the local variables.
(define %expand-head
  (lambda (x bound)
    ((lambda (macro) (if macro (%expand-head (apply (cdr macro) (cdr x)) bound) x))
     (if (pair? x) (if (memq (car x) bound) #f (assq (car x) %macros)) #f))))

(define %plain-define
  (lambda (x)
    (if (pair? (cadr x))
        (%plain-define (list 'define (car (cadr x)) (cons 'lambda (cons (cdr (cadr x)) (cddr x)))))
        x)))

;; Returns a body's forms with their heads expanded, and each begin spliced in.
(define %splice
  (lambda (forms bound)
    (if (null? forms)
        '()
        ((lambda (x)
           (if (%form? 'begin x)
               (%splice (%append (cdr x) (cdr forms)) bound)
               (if (%form? 'define x)
                   (cons (%plain-define x) (%splice (cdr forms) (cons (cadr (%plain-define x)) bound)))
                   (cons x (%splice (cdr forms) bound)))))
         (%expand-head (car forms) bound)))))

(define %defined
  (lambda (forms)
    (if (null? forms)
        '()
        (if (%form? 'define (car forms)) (cons (cadr (car forms)) (%defined (cdr forms))) (%defined (cdr forms))))))

(define %expand-all (lambda (forms bound) (%map (lambda (x) (%expand-in x bound)) forms)))

;; Internal definitions become the variables of an inner lambda.
(define %expand-body
  (lambda (forms bound)
    ((lambda (names)
       (if (null? names)
           (%expand-all forms bound)
           (list (cons (cons 'lambda (cons names (%expand-all forms (%append names bound))))
                       (%map (lambda (name) #f) names)))))
     (%defined forms))))

(define %expand-core
  (lambda (x bound)
    (if (%form? 'lambda x)
        ((lambda (inner) (cons 'lambda (cons (cadr x) (%expand-body (%splice (cddr x) inner) inner))))
         (%append (%flat (cadr x)) bound))
        (if (if (pair? x) (%form? 'quote x) #t)
            x
            (%expand-all (if (%form? 'define x) (%plain-define x) x) bound)))))

(define %expand-in (lambda (x bound) (%expand-core (%expand-head x bound) bound)))
(define %expand (lambda (x) (%expand-in x '())))

(define (%quasi x level)
  (define (nested change) (list list (list 'quote (car x)) (%quasi (cadr x) (+ level change))))
  (if (vector? x)
      (list list->vector (%quasi (vector->list x) level))
      (if (not (pair? x))
          (list 'quote x)
          (if (%form? 'unquote x)
              (if (= level 1) (cadr x) (nested -1))
              (if (%form? 'quasiquote x)
                  (nested 1)
                  (if (if (= level 1) (%form? 'unquote-splicing (car x)) #f)
                      (list %append (cadr (car x)) (%quasi (cdr x) level))
                      (list cons (%quasi (car x) level) (%quasi (cdr x) level))))))))

(%define-macro! 'quasiquote (lambda (x) (%quasi x 1)))

(%define-macro! 'define-macro
                (lambda (pattern . body) `(,%define-macro! ',(car pattern) (lambda ,(cdr pattern) ,@body))))

(define-macro (import . libraries) #f)

(define-macro (letrec bindings . body)
  `((lambda () ,@(%map (lambda (binding) (cons 'define binding)) bindings) ((lambda () ,@body)))))

(define-macro (letrec* . rest) `(letrec ,@rest))

(define-macro (let head . rest)
  (if (symbol? head)
      `((letrec ((,head (lambda ,(%map car (car rest)) ,@(cdr rest)))) ,head) ,@(%map cadr (car rest)))
      `((lambda ,(%map car head) ,@rest) ,@(%map cadr head))))

(define-macro (let* bindings . body)
  (if (null? bindings) `(let () ,@body) `(let (,(car bindings)) (let* ,(cdr bindings) ,@body))))

(define-macro (and . tests)
  (if (null? tests) #t (if (null? (cdr tests)) (car tests) `(if ,(car tests) (and ,@(cdr tests)) #f))))

(define-macro (or . tests)
  (if (null? tests)
      #f
      (if (null? (cdr tests))
          (car tests)
          (let ((x (gensym))) `(let ((,x ,(car tests))) (if ,x ,x (or ,@(cdr tests))))))))

(define-macro (when test . body) `(if ,test (begin ,@body)))
(define-macro (unless test . body) `(if ,test (begin) (begin ,@body)))

(define-macro (cond . clauses)
  (if (null? clauses)
      '(if #f #f)
      (let ((test (caar clauses)) (body (cdar clauses)) (rest `(cond ,@(cdr clauses))) (x (gensym)))
        (if (eq? test 'else)
            `(begin ,@body)
            (if (null? body)
                `(or ,test ,rest)
                (if (eq? (car body) '=>)
                    `(let ((,x ,test)) (if ,x (,(cadr body) ,x) ,rest))
                    `(if ,test (begin ,@body) ,rest)))))))

(define (memv x in) (cond ((null? in) #f) ((eqv? x (car in)) in) (else (memv x (cdr in)))))

(define-macro (case key . clauses)
  (define x (gensym))
  (define (rewrite clause)
    `(,(if (eq? (car clause) 'else) 'else `(,memv ,x ',(car clause)))
      ,@(if (%form? '=> (cdr clause)) `((,(caddr clause) ,x)) (cdr clause))))
  `(let ((,x ,key)) (cond ,@(%map rewrite clauses))))

(define-macro (do variables end . body)
  (define again (gensym))
  `(let ,again ,(%map (lambda (v) (list (car v) (cadr v))) variables)
     (if ,(car end)
         (begin ,@(cdr end))
         (begin ,@body (,again ,@(%map (lambda (v) (if (null? (cddr v)) (car v) (caddr v))) variables))))))

(define-macro (let*-values bindings . body)
  (if (null? bindings)
      `(let () ,@body)
      `(,call-with-values (lambda () ,(cadr (car bindings)))
                          (lambda ,(caar bindings) (let*-values ,(cdr bindings) ,@body)))))

(define-macro (let-values bindings . body)
  (let ((thunks (%map (lambda (binding) (list (gensym) `(lambda () ,(cadr binding)))) bindings)))
    `(let ,thunks (let*-values ,(map (lambda (b thunk) `(,(car b) (,(car thunk)))) bindings thunks) ,@body))))

(define-macro (case-lambda . clauses)
  (define (takes? names arguments)
    (if (pair? names)
        (and (pair? arguments) (takes? (cdr names) (cdr arguments)))
        (or (symbol? names) (null? arguments))))
  (define all (gensym))
  `(lambda ,all
     (cond ,@(%map (lambda (c) `((,takes? ',(car c) ,all) (,apply (lambda ,@c) ,all))) clauses)
           (else (,error "no clause takes" ,all)))))

(define-macro (delay x) `(,%promise (lambda () ,x)))

(define-macro (guard head . body)
  `(,%guard (lambda () ,@body)
            (lambda (,(car head)) (cond ,@(cdr head) (else (,raise-continuable ,(car head)))))))

(define-macro (define-record-type name constructor predicate . fields)
  (define type (list name))
  (define (place field) (- (+ (length fields) 1) (length (memq field (%map car fields)))))
  (define (check x) (if (%record? x type) x (error "not a record of the type" name x)))
  (define (procedures field)
    (define i (place (car field)))
    `(begin (define ,(cadr field) ,(lambda (x) (%record-ref (check x) i)))
            ,@(%map (lambda (setter) `(define ,setter ,(lambda (x v) (%record-set! (check x) i v)))) (cddr field))))
  `(begin (define ,constructor
            (,%record ',type ,@(%map (lambda (field) (and (memq (car field) (cdr constructor)) (car field))) fields)))
          (define ,predicate ,(lambda (x) (%record? x type)))
          ,@(%map procedures fields)))
